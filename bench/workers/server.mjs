// The Fastify apps of the HTTP cases. Each answers GET /0/users/:id, and with more routes /1/users/:id and so on.
import { createHash } from 'node:crypto'
import { fastifyAwilixPlugin } from '@fastify/awilix'
import etag from '@fastify/etag'
import { asValue } from 'awilix'
import Fastify from 'fastify'
import { ascPlugin } from '../../dist/lib/index.mjs'
import { openContender, TTL } from '../contenders/index.mjs'
import { cpuTime, user } from '../harness/data.mjs'

const PATH = '/0/users/:id'
const app = Fastify()
let loads = 0

const withPlugin = (load) => app.register(ascPlugin, { ttl: TTL, caches: { userCache: { get: load } } })
const viaScope = (request) => request.diScope.resolve('userCache').get(request.params.id)

const APPS = {
  /** The limit: bytes and headers that were made beforehand. */
  async constant ({ load, ids }) {
    const pages = new Map()
    for (const id of ids) {
      const body = Buffer.from(JSON.stringify(await load(id)))
      pages.set(id, { body, tag: `"${createHash('sha1').update(body).digest('base64url')}"` })
    }
    app.get(PATH, (request, reply) => {
      const { body, tag } = pages.get(request.params.id)
      reply.header('content-type', 'application/json; charset=utf-8').header('etag', tag).header('cache-status', 'asc; hit; ttl=599; detail=memory').send(body)
    })
  },

  async cachedGet ({ load, routes }) {
    await withPlugin(load)
    for (let route = 0; route < (routes ?? 1); route++) {
      const config = routes === undefined ? {} : { asc: { ttl: TTL - route } }
      app.get(`/${route}/users/:id`, { config }, (request, reply) => reply.cachedGet('userCache', request.params.id))
    }
  },

  async response ({ load }) {
    await app.register(ascPlugin, { ttl: TTL })
    app.get(PATH, { config: { asc: { response: true } } }, (request) => load(request.params.id))
  },

  async scope ({ load, stock }) {
    if (stock) await app.register(fastifyAwilixPlugin)
    await withPlugin(load)
    app.get(PATH, viaScope)
  },

  async peerWithEtag ({ load, ids, peer }) {
    const cache = await openContender(peer, { load, entries: ids.length })
    await app.register(etag)
    app.get(PATH, (request) => cache.get(request.params.id))
  },

  async peerInScope ({ load, ids, peer }) {
    await app.register(fastifyAwilixPlugin)
    app.diContainer.register({ userCache: asValue(await openContender(peer, { load, entries: ids.length })) })
    app.get(PATH, viaScope)
  }
}

/** Resolves to the port. */
export async function listen ({ kind, bytes, ...setup }) {
  const load = async (id) => {
    loads++
    return user(id, bytes)
  }
  await APPS[kind]({ ...setup, load })
  await app.listen({ host: '127.0.0.1', port: 0 })
  return app.server.address().port
}

export function usage () {
  return { cpu: cpuTime(), loads }
}
