/** The escapes of the ASCII characters that need one: "%", ":", braces, controls and the space. */
const ASCII = Array.from({ length: 128 }, (_, code) => {
  return code <= 0x20 || '%:{}'.includes(String.fromCharCode(code)) ? escapeOf(code) : undefined
})

function escapeOf (code: number): string {
  return '%' + code.toString(16).padStart(4, '0')
}

/**
 * Makes any text safe as one part of a ":"-separated name in UTF-8, without making two texts the same. Most keys have a
 * ":", and a loop takes a quarter of the time of `replace` with a function.
 */
export function escapePart (text: string): string {
  let escaped = ''
  let from = 0
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index)
    const escape = code < 128 ? ASCII[code] : code >= 0xd800 && code <= 0xdfff ? escapeOf(code) : undefined
    if (escape === undefined) continue
    escaped += text.slice(from, index) + escape
    from = index + 1
  }
  return escaped + text.slice(from)
}
