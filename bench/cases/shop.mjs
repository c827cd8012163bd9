// The example shop as it would be run: two instances, PostgreSQL, Redis, browsers and writers.
import { openDatabase } from '../../examples/shop/database/index.mjs'
import { startPostgres } from '../../test/support/postgres.mjs'
import { digits, US, whole } from '../harness/figures.mjs'
import { atStop, openRedis, stopAll, Worker } from '../harness/processes.mjs'
import { summarizeEach } from '../harness/sampling.mjs'
import { fillTables } from '../shop/rows.mjs'

/** Only one request in fifty is a write, so the code that rebuilds a page takes this long to be compiled. */
const WARM_UP = 12_000
const MEASURED = 4000
const ADMIN_TOKEN = 'bench-token'

const CACHES = {
  [US]: { kind: 'ours' },
  'layered-loader': { kind: 'peer', peer: 'layered-loader' },
  bentocache: { kind: 'peer', peer: 'bentocache' }
}
const OTHERS = {
  // A peer learns of an outside write only by expiry, so this is how it gets the bound that `maxLag` gives us.
  'layered-loader, 1 s TTL': { kind: 'peer', peer: 'layered-loader', pageTtl: 1000 },
  'no cache': { kind: 'uncached' }
}

/** A server that outlives `stopAll`, with a database `app` to copy. */
async function openPostgres () {
  const postgres = await startPostgres(undefined, { settings: { shared_buffers: '128MB' } })
  const database = await openDatabase(postgres.url)
  await fillTables(database)
  await database.close()
  return postgres
}

/** Each contender has its own copy of the rows, so only ours pays for triggers. */
async function copyDatabase (postgres) {
  await postgres.admin('CREATE DATABASE copy TEMPLATE app OWNER app')
  atStop(() => postgres.admin('DROP DATABASE copy WITH (FORCE)'))
  return postgres.urlOf({ database: 'copy' })
}

async function measure (postgres, contender, quick) {
  const redis = { url: (await openRedis()).url }
  const setup = { ...contender, redis, databaseUrl: await copyDatabase(postgres), adminToken: ADMIN_TOKEN }
  const instances = [new Worker('shop'), new Worker('shop')]
  const shoppers = new Worker('shoppers')
  const everywhere = (...call) => Promise.all(instances.map((instance) => instance.call(...call)))

  await shoppers.call('open', { ...setup, ports: await everywhere('listen', setup) })
  if (!quick) await shoppers.call('browse', WARM_UP)
  const before = await everywhere('countQueries')
  const figures = await shoppers.call('browse', quick ? MEASURED / 2 : MEASURED)
  const after = await everywhere('countQueries')

  const total = (counts, kind) => counts.reduce((sum, count) => sum + count[kind], 0)
  const perThousand = (kind) => 1000 * (total(after, kind) - total(before, kind)) / figures.requests
  const [loads, writes, polls] = ['loads', 'writes', 'polls'].map(perThousand)
  return { ...figures, loads, writes, polls, queries: loads + writes + polls }
}

/** One after the other, since an idle contender would go on polling, and its entries would age. */
async function compare (contenders, { rounds, ...variant }, { runs, quick }) {
  const postgres = await openPostgres()
  const taken = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]))
  try {
    for (let round = 0; round < (quick ? 1 : runs * rounds); round++) {
      for (const [name, contender] of Object.entries(contenders)) {
        taken[name].push(await measure(postgres, { ...contender, ...variant }, quick).finally(stopAll))
      }
    }
  } finally {
    await postgres.destroy()
  }
  const results = Object.entries(taken).map(([name, figures]) => ({ name, ...summarizeEach(figures) }))
  return results.sort((a, b) => b.rate.value - a.rate.value)
}

const mean = ({ samples }) => samples.reduce((sum, sample) => sum + sample) / samples.length
const percent = (share) => `${(100 * share).toLocaleString('en-US', { maximumSignificantDigits: 2 })}%`

function toResult (results) {
  const head = ['', 'requests/s', 'p99, ms', 'queries per 1,000', 'stale answers', 'stale for over 1 s']
  const rows = results.map(({ name, rate, p99, queries, stale, longStale }) => [
    name,
    digits(rate.value),
    digits(p99.value),
    whole(queries.value),
    percent(mean(stale)),
    percent(mean(longStale))
  ])
  const ours = results.find(({ name }) => name === US)
  const [writes, loads, polls] = [ours.writes, ours.loads, ours.polls].map(({ value }) => whole(value))
  const queries = `Our queries are ${writes} writes, ${loads} loads and ${polls} reads of the change log.`
  const stalest = `Our stalest answer was ${whole(Math.max(...ours.stalest.samples))} ms out of date.`
  return { table: [head, ...rows], note: `${queries} ${stalest}` }
}

export async function shop (options) {
  const results = await compare({ ...CACHES, ...OTHERS }, { compress: true, outsideShare: 0.25, rounds: 2 }, options)
  const bars = results.map(({ name, rate }) => ({ name, ...rate, ours: name === US }))
  return { ...toResult(results), chart: { title: 'The shop on PostgreSQL and Redis', unit: 'requests/s', bars } }
}

export async function uncompressed (options) {
  return toResult(await compare(CACHES, { compress: false, outsideShare: 0.25, rounds: 1 }, options))
}

export async function withoutOutsiders (options) {
  return toResult(await compare(CACHES, { compress: true, outsideShare: 0, rounds: 1 }, options))
}
