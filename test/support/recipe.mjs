// Makes Redis layers from a description in plain data, which can also be sent to another process.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)
const host = '127.0.0.1'

/** A client that never connects by itself. `routes` pairs a server's port with that of a proxy before it. */
export function clientOf ({ kind, ports, ioredis = 6, options, routes = [] }) {
  const { Redis, Cluster } = require(ioredis === 5 ? 'ioredis5' : 'ioredis')
  const route = (port) => ({ host, port: new Map(routes).get(port) ?? port })
  const natMap = Object.fromEntries(routes.map(([port]) => [`${host}:${port}`, route(port)]))
  if (kind === 'cluster') return new Cluster(ports.map(route), { lazyConnect: true, natMap, redisOptions: options })
  const address = kind === 'sentinel' ? { sentinels: ports.map(route), name: 'main', natMap } : route(ports[0])
  return new Redis({ lazyConnect: true, ...address, ...options })
}

export function layersOf ({ redisLayer }, recipe) {
  return recipe.map(({ client, layer }) => redisLayer({ client: clientOf(client), ...layer }))
}

const copies = new Map()

/** The package as it would be on a machine whose clock is `skew` milliseconds ahead. */
export function packageWithSkew (skew) {
  if (skew === 0) return require('fastify-asc')
  if (copies.has(skew)) return copies.get(skew)
  const folder = require.resolve('fastify-asc').replace(/index\.js$/, '')
  const loaded = Object.entries(require.cache).filter(([file]) => file.startsWith(folder))
  for (const [file] of loaded) delete require.cache[file]
  Object.defineProperty(performance, 'timeOrigin', { value: performance.timeOrigin + skew, configurable: true })
  copies.set(skew, require('fastify-asc'))
  delete performance.timeOrigin
  Object.assign(require.cache, Object.fromEntries(loaded))
  return copies.get(skew)
}
