// Hits over HTTP, measured with wrk. The apps are in workers/server.mjs.
import assert from 'node:assert/strict'
import { canPin } from '../harness/cores.mjs'
import { ACCEPT_ENCODING } from '../harness/encodings.mjs'
import { CPU, fastest, ranking, US, withEarlier } from '../harness/figures.mjs'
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
  const server = new Worker('server', { role: 'server' })
  const url = await server.call('listen', { ...setup, ids: IDS, headers })
  const target = { url, headers, paths: IDS.map((id) => `/users/${id}`) }
  return async (milliseconds) => {
    const before = await server.call('usage')
    const { requests, taken } = await runWrk(target, milliseconds)
    const after = await server.call('usage')
    assert.equal(after.loads, IDS.length, 'each value is loaded once')
    return { rate: requests / taken / 1000, cpu: (after.cpu - before.cpu) / requests }
  }
}

function compare (apps, shared, options) {
  requireWrk()
  const start = (name) => serving({ ...apps[name], ...shared })
  return interleave(Object.keys(apps), start, { ...options, turn: 150, rounds: 30 })
}

async function againstConstant (shared, peers, options) {
  const apps = { [CONSTANT]: { kind: 'constant' }, ...withEarlier(OURS, options.earlier), ...peers }
  const results = await compare(apps, shared, options)
  return { table: ranking(results, { unit: UNIT, base: CONSTANT, columns: CPU }), note: UNPINNED }
}

export function small (options) {
  return againstConstant({ bytes: 1024 }, WITH_ETAG, options)
}

export function large (options) {
  return againstConstant({ bytes: 32 * 1024 }, WITH_ETAG, options)
}

export function hooked (options) {
  return againstConstant({ bytes: 32 * 1024, hook: true }, {}, options)
}

export function compressed (options) {
  const peers = { 'layered-loader, JSON text': { kind: 'peerWithText' } }
  return againstConstant({ bytes: 32 * 1024, compress: true }, peers, options)
}

export async function scope (options) {
  const ours = { [US]: { kind: 'scope' }, [`${US}, app's awilix`]: { kind: 'scope', stock: true } }
  const peers = {
    'layered-loader': { kind: 'peerInScope', peer: 'layered-loader' },
    'lru-cache': { kind: 'peerInScope', peer: 'lru-cache' }
  }
  const results = await compare({ ...withEarlier(ours, options.earlier), ...peers }, { bytes: 1024 }, options)
  const base = fastest(results, Object.keys(peers))
  return { table: ranking(results, { unit: UNIT, base, columns: CPU }), note: UNPINNED }
}
