// What the layer sends while it is idle, and what it does when a connection has died meanwhile.
import t from 'tap'
import { BEAT } from '../../../dist/lib/layers/redis/scripts.js'
import { now } from '../../../dist/lib/util/clock.js'
import { instanceOn } from '../../fleet/suite/stores.mjs'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually, settle, sleep } from '../../support/helpers.mjs'

t.setTimeout(200_000)
const fleet = new Fleet(await startServer(t))
const beats = ({ network }) => network.commands.filter(([, script]) => [BEAT.sha, BEAT.source].includes(script)).length
const isCommands = ({ subscriber }) => !subscriber

/** Resolves after this long without a heartbeat. */
function silence (instance, milliseconds) {
  return eventually(async () => {
    const before = beats(instance)
    await sleep(milliseconds)
    return beats(instance) === before
  })
}

t.test('heartbeats', async (t) => {
  t.jobs = 4

  t.test('stop without a memory layer', async (t) => {
    const instance = await fleet.join(t, { memory: false, layer: { maxLag: 40 } })
    await instance.cache.set('key', 1)
    t.ok(await silence(instance, 500))
  })

  t.test('keep an entry in memory trusted while nobody reads it, and stop when it has gone', async (t) => {
    const instance = await fleet.join(t, { layer: { maxLag: 200 } })
    await instance.cache.set('key', 1)
    const before = beats(instance)
    await eventually(() => beats(instance) > before + 10)
    await instance.cache.clearAll()
    t.ok(await silence(instance, 500))
  })

  t.test('are rare under a long maxLag, until a read relies on them', async (t) => {
    const instance = await fleet.join(t, { layer: { maxLag: '1h' } })
    await instance.cache.set('key', 1)
    await silence(instance, 2200)
    const before = beats(instance)
    await instance.cache.get('key')
    t.ok(await eventually(() => beats(instance) > before))
  })

  t.test('are shared by the callers of catchUp, which waits for the echo', async (t) => {
    const instance = await instanceOn(t, fleet)
    const { feed } = (await instance.open('users')).store
    const echoes = instance.network.stall(({ subscriber }) => subscriber)
    const askedAt = now()
    const [first, second] = [feed.catchUp(), feed.catchUp()]
    await eventually(echoes.caught)
    t.same([first === second, await Promise.race([first, settle()])], [true, undefined])
    echoes.release()
    t.same([await first, feed.heardAt > askedAt], [true, true])
    instance.network.close()
    t.equal(await feed.catchUp(), false)
  })
})

t.test('after a pause', async (t) => {
  t.jobs = 3

  async function paused (t, layer) {
    const instance = await fleet.join(t, { memory: false, layer: { strictInvalidation: true, ...layer } })
    await eventually(() => instance.cache.set('key', 'old').then(() => true, () => false))
    await silence(instance, 1200)
    return instance
  }

  t.test('a clear on a socket that was closed reaches Redis before it resolves, and is no outage', async (t) => {
    const { cache, network, log } = await paused(t)
    network.cut(isCommands)
    await cache.clear('key')
    t.same([await fleet.stored(t, 'key'), log.warnings], [undefined, []])
  })

  t.test('so does one on a socket that leads nowhere', async (t) => {
    const { cache, network } = await paused(t, { timeout: '4s' })
    const hole = network.stall((chunk) => isCommands(chunk) && !hole.caught())
    await cache.clear('key')
    t.same([hole.caught(), await fleet.stored(t, 'key')], [true, undefined])
  })

  t.test('a clear gives up when the new connection gets no answer', async (t) => {
    const { cache, network, log } = await paused(t, { timeout: '1s' })
    network.stall(isCommands)
    network.cut(isCommands)
    await t.rejects(cache.clear('key'), { code: 'ASC_ERR_INVALIDATION_FAILED' })
    t.match(log.warnings.join(), /until it recovers/)
  })
})

t.test('3,000 slow loads keep their turns for a few commands a second', async (t) => {
  const [holder, other] = [await instanceOn(t, fleet), await instanceOn(t, fleet)]
  const [loading, waiting] = [await holder.open('users'), await other.open('users')]
  await loading.store.getMany(Array.from({ length: 3000 }, (_, index) => ({ id: `${index}`, lease: true })))
  const sent = holder.scripts().length
  const renewals = () => holder.scripts().slice(sent)
  await eventually(() => renewals().length >= 14)
  t.ok(renewals().every((words) => words.length < 50))
  // If the machine stalls for a whole turn, a lease is rightly taken over.
  let wait
  for (let id = 2999; id > 2900 && wait === undefined; id--) {
    await sleep(50)
    wait = (await waiting.ask(`${id}`)).wait
  }
  t.ok(wait, 'a lease that was never renewed itself still keeps others waiting')
})
