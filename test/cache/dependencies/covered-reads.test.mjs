// A load whose result goes to Redis may read from memory only if its lease shows that no clear can have passed it by.
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { eventually, gate, openCache, origin } from '../../support/helpers.mjs'
import { mapStore } from '../../support/map-store.mjs'
import { openNetwork } from '../../support/network.mjs'
import { PATIENT, startRedis } from '../../support/redis.mjs'

const redis = await startRedis(t)
let fleets = 0

/** `slow` reaches Redis through a network whose messages `delay` holds back. */
async function fleet (t, server = redis) {
  const db = origin({ 1: 'Ada', marker: 'x' })
  const prefix = `fleet${++fleets}:`
  const { network, url: slowUrl } = await openNetwork(t, server)
  const layerAt = (url, name) => redisLayer({ url, name, prefix, ...PATIENT })
  const open = (name, layers, get, more) => openCache(t, { name, ttl: '1h', timeout: '60s', layers, get, ...more })
  const hold = (rule) => {
    const stall = network.stall(rule)
    t.teardown(stall.release)
    return stall
  }
  const fast = layerAt(server.url)
  return {
    db,
    prefix,
    layerAt,
    open,
    hold,
    fast,
    slow: layerAt(slowUrl),
    alsoSlow: layerAt(slowUrl),
    delay: () => hold(({ subscriber, toRedis }) => subscriber && !toRedis),
    async rename () {
      db.rows[1] = 'Grace'
      await open('users', [fast]).clear(1)
    },
    inRedis: (name) => open(name, [fast]).peek(1)
  }
}

/** Resolves once the cache's instance has had all the messages that Redis has sent so far. */
async function heardAll (cache, other) {
  await cache.get('marker')
  await other.clear('marker')
  await eventually(async () => !await cache.has('marker'))
}

t.test('an instance that has heard every clear builds from memory', async (t) => {
  const { db, open, slow } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  const cards = open('cards', ['memory', slow], () => users.get(1))
  await cards.get(0)
  t.same([await cards.get(1), await cards.get(2)], ['Ada', 'Ada'])
  t.same(users.stats().layers.map(({ hits }) => hits), [2, 0])
})

t.test('one that has not asks Redis', async (t) => {
  const { db, open, slow, delay, rename, inRedis } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  const cards = open('cards', ['memory', slow], () => users.get(1))
  await cards.get(0)
  delay()
  await rename()
  await cards.get(1)
  t.equal(await inRedis('cards'), 'Grace')
})

t.test('so does one that hears the source over another connection', async (t) => {
  const { db, open, slow, alsoSlow, hold, rename, inRedis } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  await users.get(1)
  const messages = hold(({ subscriber, text }) => subscriber && text.includes('first held'))
  await users.clear('first held')
  await eventually(messages.caught)
  const cards = open('cards', ['memory', alsoSlow], () => users.get(1))
  await cards.get(0)
  await rename()
  await cards.get(1)
  t.equal(await inRedis('cards'), 'Grace')
})

t.test('so does a load whose dependency was recorded after its lease', async (t) => {
  const { db, open, slow, delay, rename, inRedis } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  const flags = open('flags', ['memory', slow], () => 'on')
  const [leased, renamed] = [gate(), gate()]
  const cards = open('cards', ['memory', slow], async (id) => {
    if (id === 0) return await flags.get(1)
    leased.open()
    await renamed
    return await users.get(1)
  })
  await Promise.all([users.get(1), cards.get(0)])
  const card = cards.get(1)
  await leased
  delay()
  await rename()
  renamed.open()
  await card
  t.equal(await inRedis('cards'), 'Grace')
})

t.test('so does one whose subscription has not noticed that Redis went back to a snapshot', async (t) => {
  const server = await startRedis(t)
  const { db, open, fast, slow, delay, rename, inRedis } = await fleet(t, server)
  const users = open('users', ['memory', slow], db.get)
  const cards = open('cards', ['memory', slow], () => users.get(1))
  await cards.get(0)
  await server.client().save()
  const other = open('users', [fast])
  await other.clear('one more than the snapshot has counted')
  await heardAll(users, other)
  const messages = delay()
  await other.clear('held')
  await eventually(messages.caught)
  await server.stop()
  const isBypassed = (cache) => cache.stats().layers.at(-1).skipped
  await eventually(() => [cards, other].every(isBypassed))
  await server.start()
  await eventually(() => ![cards, other].some(isBypassed))
  await rename()
  await cards.get(1)
  t.equal(await inRedis('cards'), 'Grace')
})

t.test('so does one whose count is of a bus that Redis has lost', async (t) => {
  const { db, prefix, open, fast, slow, delay, rename, inRedis } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  const cards = open('cards', ['memory', slow], () => users.get(1))
  await cards.get(0)
  const other = open('users', [fast])
  for (const key of ['more', 'than the new bus', 'will count']) await other.clear(key)
  await heardAll(users, other)
  delay()
  t.equal(await redis.client().del(`${prefix}bus`), 1)
  await rename()
  await cards.get(1)
  t.equal(await inRedis('cards'), 'Grace')
})

t.test('so does one in a region that lacks the global layer, whose clears are passed on in silence', async (t) => {
  const { db, prefix, layerAt, open, fast, slow, inRedis } = await fleet(t)
  const { url } = await startRedis(t)
  const users = open('users', ['memory', slow], db.get)
  const cards = open('cards', ['memory', slow], () => users.get(1))
  await open('users', [fast, layerAt(url, 'global')]).has(1)
  await cards.get(0)
  db.rows[1] = 'Grace'
  await open('users', [layerAt(url, 'global')]).clear(1)
  await eventually(async () => await inRedis('users') === undefined)
  await cards.get(1)
  t.equal(await inRedis('cards'), 'Grace')
  t.same(await redis.client().hmget(`${prefix}bus`, 'count', 'untold'), ['0', '1'])
})

t.test('a clear after the lease voids what was built from memory', async (t) => {
  const { db, open, slow, delay, rename, inRedis } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  const [leased, renamed] = [gate(), gate()]
  const cards = open('cards', ['memory', slow], async (id) => {
    if (id === 1) {
      leased.open()
      await renamed
    }
    return await users.get(1)
  })
  await cards.get(0)
  const card = cards.get(1)
  await leased
  delay()
  await rename()
  renamed.open()
  t.same([await card, await inRedis('cards')], ['Ada', undefined])
})

t.test('memory is not used while a layer that has yet to be cleared may refill it', async (t) => {
  const { db, open, fast, inRedis } = await fleet(t)
  const disk = mapStore()
  const users = open('users', ['memory', disk, fast], db.get, { tags: () => ['all'] })
  const cards = open('cards', ['memory', fast], () => users.get(1))
  await cards.get(0)
  const [clearing, cleared] = [gate(), gate()]
  disk.before = async (method) => {
    if (method !== 'clearTags') return
    clearing.open()
    await cleared
  }
  db.rows[1] = 'Grace'
  await open('users', [fast]).clearTags(['all'])
  await clearing
  t.equal(await users.get(1), 'Ada', 'the layer refills memory')
  await cards.get(1)
  cleared.open()
  t.equal(await inRedis('cards'), 'Grace')
})

t.test('a derived entry in memory is not used, since the process that clears it ignores its own message', async (t) => {
  const { db, open, fast, slow, alsoSlow, hold, inRedis } = await fleet(t)
  const users = open('users', ['memory', slow], db.get)
  const badges = open('badges', ['memory', slow], (id) => users.get(id))
  const cards = open('cards', ['memory', slow], () => badges.get(1))
  await cards.get(0)
  const request = hold(({ toRedis, text }) => toRedis && text.includes('\r\nstamp\r\n'))
  db.rows[1] = 'Grace'
  const clearing = open('users', [alsoSlow]).clear(1)
  await eventually(() => request.caught() && badges.stats().layers[0].entries === 0)
  t.equal(await badges.get(1), 'Ada', 'Redis refills memory')
  const reply = hold(({ text }) => text.includes('*2\r\n*0\r\n*0\r\n'))
  request.release()
  await eventually(reply.caught)
  await heardAll(users, open('users', [fast]))
  await cards.get(1)
  t.equal(await inRedis('cards'), 'Grace')
  reply.release()
  await clearing
})
