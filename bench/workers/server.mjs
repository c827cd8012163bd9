// The Fastify apps of the HTTP cases. Each answers GET /users/:id.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { get } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { fastifyAwilixPlugin } from '@fastify/awilix'
import compression from '@fastify/compress'
import etag from '@fastify/etag'
import { asValue } from 'awilix'
import Fastify from 'fastify'
import { THIS_BUILD } from '../contenders/fastify-asc.mjs'
import { openContender, TTL } from '../contenders/index.mjs'
import { cpuTime, user } from '../harness/data.mjs'
import { decode } from '../harness/encodings.mjs'
import { sendText, toText } from '../harness/json-text.mjs'

const PATH = '/users/:id'
const app = Fastify()
let loads = 0

async function registerPlugin (build = THIS_BUILD, caches = {}) {
  const { ascPlugin } = await import(build)
  await app.register(ascPlugin, { ttl: TTL, caches })
}

const viaScope = (request) => request.diScope.resolve('userCache').get(request.params.id)

const APPS = {
  /** The limit: bytes and headers that were made beforehand, by an app with the same compression. */
  async constant ({ load, ids, headers }) {
    const maker = await Fastify().register(compression)
    maker.get(PATH, async (request, reply) => sendText(reply, toText(await load(request.params.id))))
    const pages = new Map()
    for (const id of ids) {
      const made = await maker.inject({ url: `/users/${id}`, headers })
      const kept = ['content-type', 'etag', 'content-encoding', 'vary'].filter((name) => name in made.headers)
      const fields = Object.fromEntries(kept.map((name) => [name, made.headers[name]]))
      fields['cache-status'] = 'asc; hit; ttl=599; detail=memory'
      pages.set(id, { body: made.rawPayload, fields })
    }
    app.get(PATH, { compress: false, decompress: false }, (request, reply) => {
      const { body, fields } = pages.get(request.params.id)
      reply.headers(fields).send(body)
    })
  },

  async cachedGet ({ load, build }) {
    await registerPlugin(build, { userCache: { get: load } })
    app.get(PATH, (request, reply) => reply.cachedGet('userCache', request.params.id))
  },

  async response ({ load, build }) {
    await registerPlugin(build)
    app.get(PATH, { config: { asc: { response: true } } }, (request) => load(request.params.id))
  },

  async scope ({ load, build, stock }) {
    if (stock) await app.register(fastifyAwilixPlugin)
    await registerPlugin(build, { userCache: { get: load } })
    app.get(PATH, viaScope)
  },

  /** Caches the object, which is then serialised and hashed for each request. */
  async peerWithEtag ({ load, ids }) {
    const cache = await openContender('layered-loader', { load, entries: ids.length })
    await app.register(etag)
    app.get(PATH, (request) => cache.get(request.params.id))
  },

  /** Caches the JSON and its tag, so that only the compression is left to do. */
  async peerWithText ({ load, ids }) {
    const loadText = async (id) => toText(await load(id))
    const cache = await openContender('layered-loader', { load: loadText, entries: ids.length })
    app.get(PATH, async (request, reply) => sendText(reply, await cache.get(request.params.id)))
  },

  async peerInScope ({ load, ids, peer }) {
    await app.register(fastifyAwilixPlugin)
    app.diContainer.register({ userCache: asValue(await openContender(peer, { load, entries: ids.length })) })
    app.get(PATH, viaScope)
  }
}

/** wrk looks only at the status, so each body is checked here: as a miss, as a first hit and as a later one. */
async function checkAnswers (url, { ids, bytes, headers, compress = false }) {
  for (const id of [...ids, ...ids, ...ids]) {
    const [response] = await once(get(`${url}/users/${id}`, { headers }), 'response')
    const encoding = response.headers['content-encoding']
    assert.equal(encoding !== undefined, compress, 'the body is compressed if the case says so')
    assert.equal(decode(await buffer(response), encoding), JSON.stringify(user(id, bytes)))
  }
}

/** Resolves to the app's URL, with every value cached. */
export async function listen (setup) {
  const load = async (id) => {
    loads++
    return user(id, setup.bytes)
  }
  if (setup.compress) await app.register(compression)
  if (setup.hook) app.addHook('onSend', (_request, _reply, payload, done) => done(null, payload))
  await APPS[setup.kind]({ ...setup, load })
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  await checkAnswers(url, setup)
  return url
}

export function usage () {
  return { loads, cpu: cpuTime() }
}
