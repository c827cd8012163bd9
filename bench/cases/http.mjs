import assert from 'node:assert/strict'
import { cpuTime, user } from '../harness/data.mjs'
import { against, atLeast, atMost, check, digits, fastest, limit, ranking, ratio, times, US } from '../harness/figures.mjs'
import { openLoad } from '../harness/load.mjs'
import { Worker } from '../harness/processes.mjs'
import { interleave, LONG_TURNS } from '../harness/sampling.mjs'

const IDS = Array.from({ length: 100 }, (_, index) => `u${index}`)
const UNIT = 'thousand requests a second'
const COLUMNS = {
  'µs of server CPU a request': ({ cpu }) => digits(cpu.value),
  'load generator busy': ({ busy }) => `${Math.round(100 * busy.value)}%`
}
const CONSTANT = 'a constant Buffer'
const CACHED_GET = `${US}, cachedGet`
const RESPONSE = `${US}, whole response`
const PEER = 'layered-loader with @fastify/etag'

async function serving (app, bytes) {
  const server = new Worker('server')
  const port = await server.call('listen', { ...app, bytes, ids: IDS })
  const pages = Array.from({ length: Math.max(IDS.length, app.routes ?? 0) }, (_, index) => {
    const id = IDS[index % IDS.length]
    return { path: `/${index % (app.routes ?? 1)}/users/${id}`, body: Buffer.from(JSON.stringify(user(id, bytes))) }
  })
  const load = await openLoad(port, pages)
  return async (milliseconds) => {
    const before = await server.call('usage')
    const started = { time: performance.now(), cpu: cpuTime() }
    const requests = await load(milliseconds)
    const took = performance.now() - started.time
    const busy = (cpuTime() - started.cpu) / 1000 / took
    const after = await server.call('usage')
    assert.equal(after.loads, IDS.length, 'each value is loaded once')
    return { rate: requests / took, cpu: (after.cpu - before.cpu) / requests, busy }
  }
}

function compare (apps, bytes, options) {
  return interleave(Object.keys(apps), () => (name) => serving(apps[name], bytes), { generations: 10, ...options })
}

async function sending (kilobytes, overPeer, options) {
  const results = await compare({
    [CONSTANT]: { kind: 'constant' },
    [CACHED_GET]: { kind: 'cachedGet' },
    [RESPONSE]: { kind: 'response' },
    [PEER]: { kind: 'peerWithEtag', peer: 'layered-loader' }
  }, kilobytes * 1024, options)
  return {
    ...ranking(results, `A hit over HTTP: ${kilobytes} KB of JSON with an ETag`, UNIT, COLUMNS),
    checks: [
      atLeast('`cachedGet` against the constant route', ratio(results, CACHED_GET, CONSTANT), 0.85),
      atLeast('`cachedGet` against the peer', ratio(results, CACHED_GET, PEER), overPeer),
      limit('the constant route against the peer', ratio(results, CONSTANT, PEER)),
      atLeast('a whole response against the constant route', ratio(results, RESPONSE, CONSTANT), 0.85)
    ]
  }
}

export const small = (options) => sending(1, 1.6, options)
export const large = (options) => sending(32, 8, options)

export async function scope (options) {
  const peers = Object.fromEntries(['layered-loader', 'lru-cache'].map((peer) => [`${peer}, stock @fastify/awilix`, { kind: 'peerInScope', peer }]))
  const stock = `${US}, stock @fastify/awilix`
  const results = await compare({ [US]: { kind: 'scope' }, [stock]: { kind: 'scope', stock: true }, ...peers }, 1024, { ...options, ...LONG_TURNS })
  const peer = fastest(results, Object.keys(peers))
  const [lazy, eager] = [US, stock].map((name) => ratio(results, name, peer))
  return {
    ...ranking(results, 'A route through request.diScope: 1 KB of JSON', UNIT, COLUMNS),
    checks: [check('against the fastest peer', times(lazy), 'above 1×', lazy > 1), against('the same, where the app registered @fastify/awilix itself', times(eager), eager >= 1)]
  }
}

export async function routes (options) {
  const results = await compare({ '100 routes': { kind: 'cachedGet', routes: 100 }, '1,000 routes': { kind: 'cachedGet', routes: 1000 } }, 1024, options)
  return {
    tables: ranking(results, '', UNIT, COLUMNS).tables,
    checks: [atMost('time a request, 1,000 routes against 100', ratio(results, '100 routes', '1,000 routes'), 1.25)]
  }
}
