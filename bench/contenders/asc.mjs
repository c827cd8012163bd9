import ASC from 'asc'
import { TTL } from './index.mjs'
import { connect } from './ioredis.mjs'

/** asc leaves Redis to its user. */
function redisLayer (client) {
  return {
    get: async (key) => JSON.parse(await client.get(key)) ?? undefined,
    set: (key, value) => client.set(key, JSON.stringify(value), 'PX', TTL),
    clear: (key) => client.del(key)
  }
}

export function open (setup) {
  const redis = setup.url === undefined ? [] : [redisLayer(connect(setup))]
  return new ASC({ memory: { ttl: TTL, disabled: setup.entries === 0 }, layers: [...redis, { get: setup.load }] })
}
