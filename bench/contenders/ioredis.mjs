import { Redis } from 'ioredis'
import { REDIS_TIMEOUT } from './index.mjs'

/** The peers' client. Automatic pipelining sends one tick's commands together, as fastify-asc does by itself. */
export function connect ({ url, fleet }, Client = Redis) {
  const commandTimeout = fleet ? REDIS_TIMEOUT : undefined
  return new Client(url, { enableAutoPipelining: true, commandTimeout }).on('error', () => {})
}
