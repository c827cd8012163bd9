// One instance that follows the database and never calls `clear`. It reads rows, derived entries and pages, and now and
// then writes a row through a request of its own.
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import * as asc from 'fastify-asc'
import { postgresChanges } from 'fastify-asc/postgres'
import pg from 'pg'
import { layersOf } from '../../test/support/recipe.mjs'
import { DELIVERED, DERIVED_READ, INVALIDATED, READ, time } from '../history.mjs'
import { below, BUMP, GROUPS, KEYS, TABLES } from './rows.mjs'

const READERS = 16

const { recipe, logUrl, databaseUrl, follows } = JSON.parse(process.argv[2])
const ignore = () => {}

function openPool (connectionString, max) {
  const pool = new pg.Pool({ connectionString, max, connectionTimeoutMillis: 2000, allowExitOnIdle: true })
  return pool.on('error', ignore).on('connect', (client) => client.on('error', ignore))
}

const database = openPool(databaseUrl, 4)
const changes = postgresChanges({ client: openPool(logUrl, 2), tables: TABLES, install: true })

/** Resolves to pairs of a row's id and its version. A failure of the database gets the status 503. */
async function query (text, value) {
  const { rows } = await database.query({ text, values: [value], rowMode: 'array' }).catch((cause) => {
    throw Object.assign(new Error('the database failed', { cause }), { statusCode: 503 })
  })
  const luck = Math.random()
  if (luck < 0.3) await sleep(below(luck < 0.015 ? 400 : 10))
  return rows
}

const rowOf = (id) => query('SELECT id, version FROM counters WHERE id = $1', id)
const groupOf = ({ group }) => query('SELECT id, version FROM counters WHERE grp = $1', group)
const following = (how) => follows ? { counters: how } : undefined

async function pairOf (id, { cradle }) {
  return (await cradle.rows.getMany([id, (id + 1) % KEYS])).flat()
}

const app = Fastify()
await app.register(asc.ascPlugin, {
  layers: ['memory', ...layersOf(asc, recipe)],
  changes,
  ttl: '1h',
  caches: {
    rows: { get: rowOf, follows: following('id') },
    copies: { get: rowOf, follows: following('id'), partition: () => 'tenant' },
    groups: { get: groupOf, follows: following({ grp: (key) => key.group }) },
    pairs: { get: pairOf }
  }
})
const [rows, copies, groups, pairs] = ['rows', 'copies', 'groups', 'pairs'].map((name) => app.asc.cache(name))
app.get('/pairs/:id', { config: { asc: { response: true } } }, ({ params }) => pairs.get(Number(params.id)))
const ofRow = { response: true, follows: following('id') }
app.get('/rows/:id', { config: { asc: ofRow } }, ({ params }) => rowOf(params.id))
app.post('/bump/:id', ({ params }) => query(BUMP, [params.id]))
await app.ready()

async function request (method, url) {
  const response = await app.inject({ method, url })
  if (response.statusCode === 200) return response.json()
  throw Object.assign(new Error(response.body), { statusCode: response.statusCode })
}

/** Each with its share of the reads, and its kind of event. */
const WAYS = [
  [8, READ, (id) => rows.get(id)],
  [2, READ, (id) => rows.get(`00${id}`)],
  [2, READ, (id) => copies.partition('tenant').get(id)],
  [2, READ, (id) => groups.get({ group: id % GROUPS })],
  [1, READ, (id) => request('GET', `/rows/${id}`)],
  [4, DERIVED_READ, (id) => pairs.get(id)],
  [1, DERIVED_READ, (id) => request('GET', `/pairs/${id}`)]
].flatMap(([share, ...way]) => Array(share).fill(way))

let events = []
let running = true

async function read (id = below(KEYS)) {
  const [kind, fetch] = WAYS[below(WAYS.length)]
  const startedAt = time()
  for (const [row, version] of await fetch(id)) events.push(kind, row, version, startedAt)
}

/** Readers spend most of their time waiting for loads. This looks at what is cached, and never loads. */
async function inspect () {
  const id = below(KEYS)
  const startedAt = time()
  const found = await Promise.all([rows.peek(id), groups.peek({ group: id % GROUPS }), pairs.peek(id)])
  for (const [index, values = []] of found.entries()) {
    for (const [row, version] of values) events.push(index === 2 ? DERIVED_READ : READ, row, version, startedAt)
  }
}

async function write () {
  const [[id, version]] = await request('POST', `/bump/${below(KEYS)}`)
  events.push(DELIVERED, id, version, time(), INVALIDATED, id, version, time())
  await read(id)
  await sleep(below(400))
}

function report () {
  const loads = app.asc.report().reduce((sum, stats) => sum + stats.loads, 0)
  const sent = new Promise((resolve) => process.send({ events: Float64Array.from(events), loads }, resolve))
  events = []
  return sent
}

/** Lets timers and sockets in after every so many runs of the action. */
async function repeat (action, runs = 1) {
  // eslint-disable-next-line no-unmodified-loop-condition
  for (let run = 1; running; run++) {
    await action().catch((error) => {
      if (error.statusCode !== 503) throw error
      return sleep(20)
    })
    if (run % runs === 0) await turn()
  }
}

process.once('message', () => { running = false })
process.once('disconnect', () => { running = false })
await Promise.all([
  ...Array.from({ length: READERS }, () => repeat(() => read(), 10)),
  repeat(inspect, 10),
  repeat(write),
  repeat(() => sleep(50).then(report))
])
await report()
await app.close()
process.exit()
