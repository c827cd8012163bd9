import { Redis } from 'ioredis'
import { REDIS_TIMEOUT } from './index.mjs'

/** The peers' client. Automatic pipelining sends one tick's commands together, as fastify-asc does by itself. */
export function connect ({ url, fleet }) {
  return new Redis(url, { enableAutoPipelining: true, commandTimeout: fleet ? REDIS_TIMEOUT : undefined }).on('error', () => {})
}
