/** FNV-1a, with a final mix so that every bit is usable. */
export function hash (text: string, seed = 0): number {
  let value = 0x811c9dc5 ^ seed
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193)
  value = Math.imul(value ^ value >>> 16, 0x85ebca6b)
  return value ^ value >>> 13
}
