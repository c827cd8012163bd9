// An instance that follows a table, with memory in front of Redis.
import pg from 'pg'
import { createCache, redisLayer } from '../../dist/lib/index.mjs'
import { postgresChanges } from '../../dist/lib/postgres/index.js'

let cache, changes, dropped

export async function open ({ databaseUrl, redisUrl }) {
  const client = new pg.Pool({ connectionString: databaseUrl, max: 2 })
  changes = postgresChanges({ client, tables: { followed: ['id'] }, install: true })
  cache = createCache({
    name: 'rows',
    layers: ['memory', redisLayer({ url: redisUrl })],
    changes,
    follows: { followed: 'id' },
    ttl: '1h',
    get: (id) => id,
    onRemove: (id) => dropped.set(id, Number(process.hrtime.bigint()) / 1e6)
  })
  dropped = new Map()
  await changes.caughtUp()
}

export async function hold (ids) {
  await changes.caughtUp()
  await cache.getMany(ids)
  dropped.clear()
}

/** Resolves to the time at which each key left memory, on a clock that all processes share, or `null` if it has not. */
export async function droppedAt (ids) {
  await changes.caughtUp()
  return ids.map((id) => dropped.get(id) ?? null)
}
