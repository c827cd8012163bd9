import { get } from '../../support/http.mjs'

/** Fastify options for a logger that keeps what the response cache says of its routes in `notices`. */
export function noticesInto (notices, options) {
  const write = (line) => {
    const { reason, level, msg } = JSON.parse(line)
    if (reason !== undefined) notices.push({ reason, level, msg })
  }
  return { logger: { level: 'info', stream: { write }, ...options } }
}

export const reasonsOf = (notices) => notices.map(({ reason }) => reason)

/** The bodies that "/" has for these users, one after the other. */
export async function bodiesFor (app, users, url = '/') {
  const bodies = []
  for (const who of users) bodies.push((await get(app, url, who === undefined ? {} : { 'x-who': who })).body)
  return bodies
}
