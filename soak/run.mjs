// Runs several processes on a real Redis under random faults, and checks every read. docs/consistency.md has the
// options.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { PASSWORD, startCluster, startServer } from '../test/support/deployments.mjs'
import { Network } from '../test/support/network.mjs'
import { startRedis } from '../test/support/redis.mjs'
import { FAULTS } from './faults.mjs'
import { History } from './history.mjs'
import { measureLag } from './lag.mjs'
import { followingPostgres } from './postgres/index.mjs'

const INSTANCES = 4

const { values: options } = parseArgs({
  options: {
    seconds: { type: 'string', default: '60' },
    'lag-samples': { type: 'string', default: '2000' },
    calm: { type: 'boolean', default: false },
    cluster: { type: 'boolean', default: false },
    postgres: { type: 'boolean', default: false },
    'without-follows': { type: 'boolean', default: false },
    'without-leases': { type: 'boolean', default: false },
    'without-tracking': { type: 'boolean', default: false }
  }
})
const [seconds, lagSamples] = ['seconds', 'lag-samples'].map((name) => {
  if (!/^\d+$/.test(options[name])) throw new Error(`--${name} is "${options[name]}"; expected a whole number`)
  return Number(options[name])
})

// A busy machine trips the tight limits all the time, and then little is cached.
const LIMITS = options.calm ? { timeout: 30_000, maxLag: 10_000 } : { timeout: 100, maxLag: 300 }
const LAYER = { ...LIMITS, strictInvalidation: true }

if (options.calm && options.postgres) throw new Error('--calm does not go with --postgres')

const cleanups = []
const scope = { teardown: (cleanup) => cleanups.unshift(cleanup) }
const pick = (list) => list[Math.floor(Math.random() * list.length)]
const print = (name, figure) => console.log(name.padEnd(44), figure.toLocaleString('en'))

class Instance {
  /** Tells the processes apart in the history, since one that replaces another knows nothing of its invalidations. */
  static started = 0
  loads = 0

  /** `parts` has at least the `worker` to run, its `settings`, and its `network` to Redis. */
  constructor (parts, history) {
    Object.assign(this, parts, { history })
    this.start()
    scope.teardown(() => this.child.kill('SIGKILL'))
  }

  start () {
    const id = Instance.started++
    const before = this.loads
    this.child = fork(this.worker, [JSON.stringify(this.settings)], { serialization: 'advanced' })
    this.exit = once(this.child, 'exit')
    this.running = once(this.child, 'message')
    this.child.on('message', ({ events, loads }) => {
      this.history.add(id, events)
      this.loads = before + loads
    })
  }

  async replace () {
    this.child.kill('SIGKILL')
    const [code] = await this.exit
    if (code !== null) throw new Error('an instance crashed')
    this.start()
  }

  async stop () {
    if (this.child.connected) this.child.send('stop')
    const [code] = await Promise.race([this.exit, sleep(120_000, [], { ref: false })])
    if (code !== 0) throw new Error('an instance crashed, or did not exit by itself')
  }
}

/** The usual mode, in which the instances write to an origin and clear. */
async function clearingByHand () {
  const origin = await startRedis(scope)
  const guards = { leases: !options['without-leases'], track: !options['without-tracking'] }
  return {
    worker: new URL('./worker.mjs', import.meta.url),
    maxLag: LAYER.maxLag,
    faults: FAULTS,
    equip: (recipe, slot, slots) => ({ settings: { recipe, originPort: origin.port, slot, slots, ...guards } }),
    stop () {}
  }
}

async function soak ({ servers }, client) {
  const history = new History()
  const follows = !options['without-follows']
  const mode = await (options.postgres ? followingPostgres(scope, history, { follows }) : clearingByHand())
  const instances = await Promise.all(Array.from({ length: INSTANCES }, async (_, slot) => {
    const network = await new Network({ record: false }).open(servers)
    scope.teardown(() => network.close())
    const recipe = [{ client: { ...client, routes: network.routes }, layer: LAYER }]
    return new Instance({ worker: mode.worker, network, ...await mode.equip(recipe, slot, INSTANCES) }, history)
  }))
  await Promise.all(instances.map(({ running, exit }) => Promise.race([running, exit])))

  const faults = []
  const pause = () => sleep(50 + 1400 * Math.random() ** 2)
  const end = performance.now() + 1000 * seconds
  while (true) {
    await sleep(1500 * Math.random())
    if (performance.now() >= end) break
    if (options.calm) continue
    faults.push(pick(Object.keys(mode.faults)))
    await mode.faults[faults.at(-1)]({ server: pick(servers), instance: pick(instances), pause })
  }
  await Promise.all(instances.map((instance) => instance.stop()))
  await mode.stop()

  const { reads, derivedReads, invalidations, violations } = history.check(mode.maxLag)
  const tally = (names) => [...new Set(names)].sort().forEach((name) => {
    print(`  ${name}`, names.filter((other) => other === name).length)
  })
  print('operations', reads + invalidations)
  print('  reads', reads)
  print('  invalidations', invalidations)
  print('rows checked in derived entries', derivedReads)
  print('loads', instances.reduce((sum, { loads }) => sum + loads, 0))
  print('faults', faults.length)
  tally(faults)
  print('violations', violations.length)
  tally(violations.map(({ rule }) => rule))
  if (violations.length > 0) {
    console.log('the first:', JSON.stringify(violations[0]))
    process.exitCode = 1
  }
}

try {
  const deployment = await (options.cluster ? startCluster : startServer)(scope)
  const client = { ...deployment.address, options: { username: 'app', password: PASSWORD } }
  if (lagSamples > 0) {
    const lags = await measureLag([{ client, layer: { timeout: '10s' } }], INSTANCES - 1, lagSamples)
    for (const percent of [50, 99]) {
      print(`invalidation lag, p${percent}`, `${lags[Math.floor(lags.length * percent / 100)].toFixed(2)} ms`)
    }
  }
  if (seconds > 0) await soak(deployment, client)
} finally {
  for (const cleanup of cleanups) await cleanup()
}
