// Hits over HTTP, measured with wrk. The apps are in workers/server.mjs.
import assert from 'node:assert/strict'
import { canPin } from '../harness/cores.mjs'
import { ACCEPT_ENCODING } from '../harness/encodings.mjs'
import { fastest, ranking, ratio, times, US, withEarlier } from '../harness/figures.mjs'
import { Worker } from '../harness/processes.mjs'
import { interleave } from '../harness/sampling.mjs'
import { requireWrk, runWrk } from '../harness/wrk.mjs'

const IDS = Array.from({ length: 100 }, (_, index) => `u${index}`)
const UNIT = 'thousand requests/s'
const CONSTANT = 'constant bytes'
const OURS = { [`${US}, cachedGet`]: { kind: 'cachedGet' }, [`${US}, response`]: { kind: 'response' } }
const WITH_ETAG = { 'layered-loader, @fastify/etag': { kind: 'peerWithEtag' } }
const UNPINNED = canPin ? undefined : 'Server and client were not pinned to cores, which takes taskset and two cores.'

async function serving (setup) {
  const headers = setup.compress ? { 'accept-encoding': ACCEPT_ENCODING } : {}
  const server = new Worker('server', 'server')
  const url = await server.call('listen', { ...setup, ids: IDS, headers })
  const target = { url, headers, paths: IDS.map((id) => `/users/${id}`) }
  return async (milliseconds) => {
    const { requests, taken } = await runWrk(target, Math.ceil(milliseconds / 1000))
    assert.equal(await server.call('countLoads'), IDS.length, 'each value is loaded once')
    return { rate: requests / taken / 1000 }
  }
}

function compare (apps, shared, options) {
  requireWrk()
  return interleave(Object.keys(apps), (name) => serving({ ...apps[name], ...shared }), { ...options, turn: 1000 })
}

async function againstConstant (title, shared, peers, options) {
  const apps = { [CONSTANT]: { kind: 'constant' }, ...withEarlier(OURS, options.earlier), ...peers }
  const results = await compare(apps, shared, options)
  const leads = Object.keys(peers).map((peer) => ['to the peer', (_, name) => times(ratio(results, name, peer))])
  const columns = Object.fromEntries(leads)
  return { ...ranking(results, { title, unit: UNIT, base: CONSTANT, columns }), note: UNPINNED }
}

export function small (options) {
  return againstConstant('A hit over HTTP: 1 KB of JSON', { bytes: 1024 }, WITH_ETAG, options)
}

export function large (options) {
  return againstConstant('A hit over HTTP: 32 KB of JSON', { bytes: 32 * 1024 }, WITH_ETAG, options)
}

export function hooked (options) {
  return againstConstant('A hit over HTTP: 32 KB, with an onSend hook', { bytes: 32 * 1024, hook: true }, {}, options)
}

export function compressed (options) {
  const peers = { 'layered-loader, JSON text': { kind: 'peerWithText' } }
  return againstConstant('A hit over HTTP: 32 KB, compressed', { bytes: 32 * 1024, compress: true }, peers, options)
}

export async function scope (options) {
  const ours = { [US]: { kind: 'scope' }, [`${US}, app's awilix`]: { kind: 'scope', stock: true } }
  const peers = {
    'layered-loader': { kind: 'peerInScope', peer: 'layered-loader' },
    'lru-cache': { kind: 'peerInScope', peer: 'lru-cache' }
  }
  const results = await compare({ ...withEarlier(ours, options.earlier), ...peers }, { bytes: 1024 }, options)
  const base = fastest(results, Object.keys(peers))
  return { ...ranking(results, { title: 'A route through request.diScope: 1 KB', unit: UNIT, base }), note: UNPINNED }
}
