// What a careful user of a peer caches in place of an object: its JSON and its ETag, each made once.
import { createHash } from 'node:crypto'

export function toText (value) {
  const json = JSON.stringify(value)
  return { json, tag: `"${createHash('sha1').update(json).digest('base64url')}"` }
}

/** Sets the headers, and gives what the handler should return. */
export function sendText (reply, { json, tag }) {
  reply.header('content-type', 'application/json; charset=utf-8').header('etag', tag)
  return json
}
