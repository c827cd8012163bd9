// A rolling deploy: instances of the previous release and of this one on one Redis. Each keeps at least the promises of
// the previous release. `maxLag` is longer than any wait here, so only a message can explain a change in memory.
import Fastify from 'fastify'
import t from 'tap'
import * as current from 'fastify-asc'
import { startCluster, startServer } from '../../support/deployments.mjs'
import { eventually, origin, recorder } from '../../support/helpers.mjs'
import { cached } from '../../support/http.mjs'
import { clientOf } from '../../support/recipe.mjs'
import { PATIENT } from '../../support/redis.mjs'
import { buildReleased } from './released.mjs'

t.setTimeout(600_000)

const PACKAGES = { old: await buildReleased(t), new: current }
const DIRECTIONS = [['old', 'new'], ['new', 'old']]
const INVALIDATIONS = {
  clear: (users) => users.clear('1'),
  set: (users, name) => users.set('1', name),
  clearTags: (users) => users.clearTags(['people']),
  clearAll: (users) => users.clearAll(),
  clearMany: (users) => users.clearMany(['0', '1', '2'])
}
const invalidationsOf = (release) => {
  return Object.entries(INVALIDATIONS).filter(([name]) => name !== 'clearMany' || release === 'new')
}

let fleets = 0

function fleetOn ({ address }, t) {
  const prefix = `fleet${++fleets}:`
  const db = origin({ 1: 'Ada' })
  const layerOf = (release) => PACKAGES[release].redisLayer({ client: clientOf(address), prefix, ...PATIENT })

  /** An app with users, teams that are built from them, and a page for each. */
  async function instance (release, settings) {
    const app = Fastify()
    t.teardown(() => app.close())
    await app.register(PACKAGES[release].ascPlugin, {
      layers: ['memory', layerOf(release)],
      ttl: '1h',
      timeout: '60s',
      caches: {
        users: { get: db.get, tags: () => ['people'] },
        teams: { get: async (id, { cradle }) => `team of ${await cradle.users.get(id)}` }
      },
      ...settings
    })
    const self = { app, renders: 0 }
    app.get('/:cache', cached({ tags: ['pages'] }), (request) => {
      self.renders++
      return request.diScope.resolve(request.params.cache).get('1')
    })
    await app.ready()
    const page = async (name = 'users') => (await app.inject(`/${name}`)).body
    return Object.assign(self, { users: app.asc.cache('users'), teams: app.asc.cache('teams'), page })
  }

  /** Knows one cache, and has no memory. */
  function worker (release, name = 'users') {
    const logger = recorder()
    const cache = PACKAGES[release].createCache({ name, logger, ttl: '1h', layers: [layerOf(release)] })
    t.teardown(() => cache.close())
    return cache
  }

  return { db, instance, worker }
}

const becomes = (read, expected) => eventually(async () => await read() === expected)

function betweenReleases (t, fleet, from, to) {
  t.test('values keep their shapes', async (t) => {
    const { worker } = fleet(t)
    const value = { at: new Date(0), big: 1n, bytes: Buffer.from('é'), map: new Map([[1, null]]), text: '\ud800' }
    const [writer, reader] = [worker(from), worker(to)]
    for (const key of ['text', 7, { b: [1], a: 'x:y' }]) {
      await writer.set(key, value, { tags: ['tag'] })
      t.strictSame(await reader.get(key), value)
    }
  })

  t.test('one load and one render serve both', async (t) => {
    const { db, instance } = fleet(t)
    const [first, second] = [await instance(from), await instance(to)]
    t.strictSame([await first.page(), await second.page(), await second.users.get('1')], ['Ada', 'Ada', 'Ada'])
    t.strictSame([db.loads, first.renders, second.renders], [1, 1, 0])
  })

  for (const [name, invalidate] of invalidationsOf(from)) {
    t.test(`${name} reaches values and pages, whichever release stored them`, async (t) => {
      const { db, instance } = fleet(t)
      const [clearer, other] = [await instance(from), await instance(to)]
      for (const first of [clearer, other]) {
        await clearer.users.clear('1')
        await clearer.app.asc.responses.clearAll()
        for (const each of [first, clearer, other]) await each.page()
        db.rows[1] += '!'
        await invalidate(clearer.users, db.rows[1])
        t.strictSame([await clearer.users.get('1'), await clearer.page()], [db.rows[1], db.rows[1]])
        await becomes(() => other.users.get('1'), db.rows[1])
        await becomes(() => other.page(), db.rows[1])
      }
    })

    t.test(`a worker's ${name} reaches the pages of a running app`, async (t) => {
      const { db, instance, worker } = fleet(t)
      const web = await instance(to)
      t.equal(await web.page(), 'Ada')
      db.rows[1] = 'Grace'
      await invalidate(worker(from), 'Grace')
      await becomes(() => web.page(), 'Grace')
    })

    t.test(`${name} voids the lease of a load under way`, async (t) => {
      const { db, instance, worker } = fleet(t)
      const loader = await instance(to)
      const hold = db.hold()
      const read = loader.users.get('1')
      await hold.entered
      db.rows[1] = 'Grace'
      await invalidate(worker(from), 'Grace')
      hold.open()
      await read
      t.not(await worker(from).get('1'), 'Ada')
    })
  }

  t.test('responses are cleared by URL, by tag and all at once', async (t) => {
    const { instance } = fleet(t)
    const [clearer, other] = [await instance(from), await instance(to)]
    await other.page()
    const { responses } = clearer.app.asc
    for (const [method, argument] of [['clearUrl', '/users'], ['clearTags', ['pages']], ['clearAll']]) {
      const { renders } = other
      await responses[method](argument)
      t.ok(await eventually(async () => await other.page() && other.renders > renders), method)
    }
  })
}

function newFeatures (t, fleet) {
  for (const [name, invalidate] of invalidationsOf('old')) {
    t.test(`an old instance's ${name} reaches what a running new one has derived`, async (t) => {
      const { db, instance } = fleet(t)
      const [old, fresh] = [await instance('old'), await instance('new')]
      t.equal(await fresh.page('teams'), 'team of Ada')
      t.equal(await old.teams.get('1'), 'team of Ada')
      db.rows[1] = 'Grace'
      await invalidate(old.users, 'Grace')
      await becomes(() => fresh.teams.get('1'), 'team of Grace')
      await becomes(() => fresh.page('teams'), 'team of Grace')
    })
  }

  for (const [name, invalidate] of invalidationsOf('new')) {
    t.test(`a new worker's ${name} takes a derived entry from an old instance that copied it`, async (t) => {
      const { db, instance, worker } = fleet(t)
      const [old, fresh] = [await instance('old'), await instance('new')]
      await fresh.teams.get('1')
      await fresh.app.close()
      t.equal(await old.teams.get('1'), 'team of Ada')
      db.rows[1] = 'Grace'
      await invalidate(worker('new'), 'Grace')
      await becomes(() => old.teams.get('1'), 'team of Grace')
    })
  }

  t.test('a version keeps values and pages apart from an old instance, and clears cross it', async (t) => {
    const { db, instance } = fleet(t)
    const [old, fresh] = [await instance('old'), await instance('new', { version: 2 })]
    t.equal(await old.page(), 'Ada')
    db.rows[1] = 'Ada, in the new shape'
    t.equal(await fresh.page(), 'Ada, in the new shape')
    db.rows[1] = 'Ada'
    t.equal(await (await instance('old')).users.get('1'), 'Ada')

    for (const [clearer, other, release] of [[old, fresh, 'old'], [fresh, old, 'new']]) {
      for (const [name, invalidate] of invalidationsOf(release)) {
        await other.page()
        db.rows[1] = `after ${name} by ${release}`
        await invalidate(clearer.users, db.rows[1])
        await becomes(() => other.users.get('1'), db.rows[1])
        await becomes(() => other.page(), db.rows[1])
      }
    }
  })

  t.test("an old worker's clear reaches a versioned value in Redis, with no new instance running", async (t) => {
    const { db, instance, worker } = fleet(t)
    const before = await instance('new', { version: 2 })
    await before.users.get('1')
    await before.app.close()
    db.rows[1] = 'Grace'
    await worker('old').clear('1')
    t.equal(await (await instance('new', { version: 2 })).users.get('1'), 'Grace')
  })
}

for (const [name, start] of Object.entries({ 'one server': startServer, Cluster: startCluster })) {
  t.test(name, async (t) => {
    const deployment = await start(t)
    const fleet = (t) => fleetOn(deployment, t)
    for (const [from, to] of DIRECTIONS) t.test(`${from} to ${to}`, async (t) => betweenReleases(t, fleet, from, to))
    t.test('what only the new release has', async (t) => newFeatures(t, fleet))
  })
}
