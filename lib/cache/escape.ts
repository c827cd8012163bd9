// eslint-disable-next-line no-control-regex
const SPECIAL = /[%:{}\x00-\x20\ud800-\udfff]/g

/** Makes any text safe as one part of a ":"-separated name in UTF-8, without making two texts the same. */
export function escapePart (text: string): string {
  return text.replace(SPECIAL, (character) => '%' + character.charCodeAt(0).toString(16).padStart(4, '0'))
}
