// The soak with `--postgres`: outside writers change rows, nobody calls `clear`, and both servers have faults.
import { setTimeout as sleep } from 'node:timers/promises'
import { Network } from '../../test/support/network.mjs'
import { startPostgres } from '../../test/support/postgres.mjs'
import { FAULTS } from '../faults.mjs'
import { DELIVERED, time } from '../history.mjs'
import { below, BUMP, KEYS, SCHEMA } from './rows.mjs'

const WRITERS = 4
/** A row then rests for some seconds, so that a change that was lost is not covered up by the next. */
const MEAN_PAUSE = 80
/** That of the instance without Redis. */
const MAX_LAG = 1000

/** One transaction. Some stay open while later ones commit, and some are rolled back. */
async function write (pool, history) {
  const client = await pool.connect()
  const luck = Math.random()
  try {
    await client.query('BEGIN')
    const ids = Array.from({ length: luck < 0.05 ? 5 : 1 }, () => below(KEYS))
    const { rows } = await client.query(BUMP, [ids])
    if (luck > 0.9) await sleep(below(luck > 0.99 ? 2000 : 200))
    const { command } = await client.query(Math.random() < 0.1 ? 'ROLLBACK' : 'COMMIT')
    const events = rows.flatMap(({ id, version }) => [DELIVERED, id, version, time()])
    if (command === 'COMMIT') history.add('writer', events)
    client.release()
  } catch (error) {
    client.release(error)
  }
}

async function stall (networks, pause) {
  const held = networks.map((network) => network.stall(() => true))
  await sleep(MAX_LAG)
  await pause()
  held.forEach(({ release }) => release())
}

function faultsOf (postgres, pool, waysToLog) {
  const others = "FROM pg_stat_activity WHERE usename = 'app'"
  return {
    async 'PostgreSQL crashed' ({ pause }) {
      await postgres.stop()
      await pause()
      await postgres.start()
    },
    'PostgreSQL connections killed': () => postgres.admin(`SELECT pg_terminate_backend(pid) ${others}`).catch(() => {}),
    'log out of reach for one': ({ instance, pause }) => stall([instance.toLog], pause),
    'log out of reach for all': ({ pause }) => stall(waysToLog, pause),
    'log emptied': () => pool.query('DELETE FROM asc_changes').catch(() => {})
  }
}

/** Sets up what `soak/run.mjs` needs for this mode. `follows: false` shows that the checker notices. */
export async function followingPostgres (scope, history, { follows }) {
  const postgres = await startPostgres(scope)
  const pool = postgres.pool()
  await pool.query(SCHEMA)
  const waysToLog = []
  let writing = true
  const writers = Array.from({ length: WRITERS }, async () => {
    // eslint-disable-next-line no-unmodified-loop-condition
    while (writing) await write(pool, history).catch(() => {}).then(() => sleep(below(MEAN_PAUSE * 2)))
  })
  return {
    worker: new URL('worker.mjs', import.meta.url),
    maxLag: MAX_LAG,
    faults: { ...FAULTS, ...faultsOf(postgres, pool, waysToLog) },
    /** The last instance has no Redis. */
    async equip (recipe, slot, slots) {
      const toLog = await new Network({ record: false }).open([postgres])
      scope.teardown(() => toLog.close())
      waysToLog.push(toLog)
      const logUrl = postgres.url.replace(postgres.port, toLog.routes[0][1])
      const settings = { recipe: slot === slots - 1 ? [] : recipe, logUrl, databaseUrl: postgres.url, follows }
      return { toLog, settings }
    },
    async stop () {
      writing = false
      await Promise.all(writers)
    }
  }
}
