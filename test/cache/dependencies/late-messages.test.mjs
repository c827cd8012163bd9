// Another instance has cleared a source, and the message is still on its way here. This instance may serve the old
// value meanwhile, but must not put anything that was built from it into Redis, where no later message would remove it.
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { eventually, openApp, openCache, origin, settle } from '../../support/helpers.mjs'
import { cached } from '../../support/http.mjs'
import { Network } from '../../support/network.mjs'
import { PATIENT, startRedis } from '../../support/redis.mjs'

const redis = await startRedis(t)
let fleets = 0

/** Two instances of one app: cards are built from badges, and those from users. `slow` hears nothing after `delay`. */
async function fleet (t, badges, rows = { 1: 'Ada' }) {
  const db = origin(rows)
  const prefix = `fleet${++fleets}:`
  const network = await new Network({ record: false }).open([redis])
  async function instance (port) {
    const app = await openApp(t, {
      layers: ['memory', redisLayer({ url: `redis://127.0.0.1:${port}`, prefix, ...PATIENT })],
      ttl: '1h',
      timeout: '60s',
      caches: {
        users: { get: db.get },
        badges: { get: async (id, { cradle }) => await cradle.users.get(id) ?? 'nobody', ...badges },
        cards: { get: (id, { cradle }) => cradle.badges.get(id) }
      }
    })
    app.get('/', cached(), ({ diScope }) => diScope.resolve('badges').get(1))
    await app.ready()
    const caches = Object.fromEntries(['users', 'badges', 'cards'].map((name) => [name, app.asc.cache(name)]))
    return { ...caches, card: () => caches.cards.get(1), page: async () => (await app.inject('/')).body }
  }
  let stall
  t.teardown(() => network.close())
  const [slow, other] = [await instance(network.routes[0][1]), await instance(redis.port)]
  t.teardown(() => stall?.release())
  const delay = () => { stall = network.stall(({ subscriber, toRedis }) => subscriber && !toRedis) }
  return { db, slow, other, delay }
}

for (const [name, badges] of Object.entries({
  'is in Redis too': {},
  'is in memory alone': { layers: ['memory'] },
  'stores nothing': { ttl: 0 }
})) {
  for (const top of ['card', 'page']) {
    t.test(`a ${top} is not built from old memory through a cache that ${name}`, async (t) => {
      const { db, slow, other, delay } = await fleet(t, badges)
      await slow.users.get(1)
      delay()
      db.rows[1] = 'Grace'
      await other.users.clear(1)
      await slow[top]()
      t.equal(await other[top](), 'Grace')
    })
  }
}

for (const [name, rows] of Object.entries({ 'the old row': { 1: 'Ada' }, 'no row': {} })) {
  t.test(`nothing is built from a load that began before the clear and found ${name}`, async (t) => {
    const { db, slow, other, delay } = await fleet(t, {}, rows)
    const hold = db.hold()
    const early = slow.users.get(1)
    await hold.entered
    delay()
    db.rows[1] = 'Grace'
    await other.users.clear(1)
    const badge = slow.badges.get(1)
    await eventually(() => slow.badges.stats().loads === 1)
    await slow.badges.has(2)
    await settle()
    hold.open()
    await Promise.all([early, badge])
    t.equal(await other.badges.get(1), 'Grace')
  })
}

t.test('a source that Redis does not hold is loaded once for all that is built from it', async (t) => {
  const layers = ['memory', redisLayer({ url: redis.url, prefix: 'ratio:', ...PATIENT })]
  const open = (name, settings) => openCache(t, { name, ttl: '1h', layers, ...settings })
  const users = open('users', { get: () => 'Ada' })
  const flags = open('flags', { layers: ['memory'], get: () => 'on' })
  const sources = {
    'in memory alone': open('index', { layers: ['memory'], get: () => users.get(1) }),
    'built from a cache in memory alone': open('menu', { get: () => flags.get(1) })
  }
  for (const [name, source] of Object.entries(sources)) {
    const cards = open(`cards ${name}`, { get: () => source.get(1) })
    for (let id = 0; id < 10; id++) await cards.get(id)
    t.equal(source.stats().loads, 1, name)
  }
})
