// Following PostgreSQL: how soon, how many, and at what cost to writers.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { postgresChanges } from '../../dist/lib/postgres/index.js'
import { startPostgres } from '../../test/support/postgres.mjs'
import { digits, times, whole } from '../harness/figures.mjs'
import { atStop, openRedis, stopAll, Worker } from '../harness/processes.mjs'
import { interleave, pairedRatio, summarize } from '../harness/sampling.mjs'

const ROWS = 100_000
const ROWS_A_STATEMENT = 100
const BURST = 2500
const WRITERS = 8

const time = () => Number(process.hrtime.bigint()) / 1e6
const range = (from, count) => Array.from({ length: count }, (_, index) => from + index)

async function openDatabase (tables) {
  const server = await startPostgres({ teardown: atStop })
  const pool = server.pool({ max: WRITERS })
  for (const table of tables) {
    const inParts = `PARTITION BY RANGE (id); CREATE TABLE ${table}_rest PARTITION OF ${table} DEFAULT`
    await pool.query(`CREATE TABLE ${table} (id int PRIMARY KEY, version int)
      ${table.includes('partitioned') ? inParts : ''};
      INSERT INTO ${table} SELECT generate_series(0, ${ROWS}), 0; ANALYZE ${table}`)
  }
  return { server, pool }
}

async function openFleet () {
  const [{ server, pool }, redis] = await Promise.all([openDatabase(['followed']), openRedis()])
  const fleet = [new Worker('follower'), new Worker('follower')]
  const everywhere = (...call) => Promise.all(fleet.map((instance) => instance.call(...call)))
  await everywhere('open', { databaseUrl: server.url, redisUrl: redis.url })
  return { pool, everywhere }
}

/** From before an `UPDATE` is sent until its key has left the memory of the slower instance. */
async function lags ({ pool, everywhere }, count) {
  const ids = range(0, count)
  const sentAt = []
  await everywhere('hold', ids)
  for (const id of ids) {
    await sleep(20 * Math.random())
    sentAt.push(time())
    await pool.query('UPDATE followed SET version = version + 1 WHERE id = $1', [id])
  }
  // Asking would make the instances read the log at once.
  await sleep(500)
  const dropped = await everywhere('droppedAt', ids)
  assert.ok(dropped.flat().every((at) => at !== null), 'each instance drops each key')
  return ids.map((id) => Math.max(...dropped.map((each) => each[id])) - sentAt[id]).sort((a, b) => a - b)
}

/** Rows changed a second, from the first write until both instances have applied the last, key by key. */
async function rate ({ pool, everywhere }, count) {
  const held = range(0, count / ROWS_A_STATEMENT).map((index) => index * ROWS_A_STATEMENT)
  await everywhere('hold', [...held, ROWS])
  const startedAt = time()
  const update = `UPDATE followed SET version = version + 1 WHERE id >= $1 AND id < $1 + ${ROWS_A_STATEMENT}`
  let applying
  for (const id of held) {
    await pool.query(update, [id])
    if (id % BURST !== 0) continue
    // The writer can be faster than the instances, so it stays at most two bursts ahead.
    await applying
    applying = everywhere('droppedAt', [])
  }
  const dropped = await everywhere('droppedAt', [ROWS, ...held])
  const seconds = (time() - startedAt) / 1000
  for (const [untouched, ...changed] of dropped) {
    assert.ok(changed.every((at) => at !== null), 'each instance drops each key')
    assert.equal(untouched, null, 'the instances never fall back to dropping all')
  }
  return count / seconds
}

/** Single-row updates a second, by tables with and without triggers. */
async function writers (options) {
  const tables = ['plain', 'plain_followed', 'partitioned', 'partitioned_followed']
  let pool
  return await interleave(tables, async (table) => {
    if (table === tables[0]) ({ pool } = await openDatabase(tables))
    if (table.endsWith('followed')) await pool.query(postgresChanges({ client: pool, tables: { [table]: ['id'] } }).sql)
    const update = `UPDATE ${table} SET version = version + 1 WHERE id = $1`
    return async (milliseconds) => {
      const startedAt = time()
      let count = 0
      await Promise.all(range(0, WRITERS).map(async () => {
        for (; time() - startedAt < milliseconds; count++) await pool.query(update, [Math.floor(Math.random() * ROWS)])
      }))
      return { rate: 1000 * count / (time() - startedAt) }
    }
  }, { ...options, turn: 200, rounds: 15 })
}

export async function postgres (options) {
  const { quick, runs } = options
  const fleet = await openFleet()
  const sorted = await lags(fleet, quick ? 50 : 700 * runs)
  const rates = []
  for (let run = 0; run < (quick ? 1 : 3 * runs); run++) rates.push(await rate(fleet, quick ? 10_000 : ROWS))
  await stopAll()
  const written = await writers(options)
  const percentile = (percent) => `${digits(sorted[Math.floor(sorted.length * percent / 100)])} ms`
  const cost = (table) => {
    const [without, followed] = [written[table].rate, written[`${table}_followed`].rate]
    const rates = `${whole(followed.value)} against ${whole(without.value)} a second`
    return `${times(pairedRatio(followed, without))} (${rates})`
  }
  return {
    page: 'docs/postgres.md',
    table: [
      ['', 'measured'],
      ['From commit to invalidation', `${percentile(50)} at the median, ${percentile(99)} at p99`],
      ['Changed rows followed', `${whole(summarize(rates).value)} a second`],
      ['Single-row updates with triggers', cost('plain')],
      ['The same on a partitioned table', cost('partitioned')]
    ],
    note: `Two instances with Redis; ${WRITERS} writers, with \`fsync\` off so that no disk hides the cost.`
  }
}
