import zlib from 'node:zlib'

/** What Chrome sends. */
export const ACCEPT_ENCODING = 'gzip, deflate, br, zstd'

const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync, zstd: zlib.zstdDecompressSync }

/** The text of a body that came with this `Content-Encoding`, or with none. */
export function decode (body, encoding) {
  return (encoding === undefined ? body : DECODERS[encoding](body)).toString()
}
