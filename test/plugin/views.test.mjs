import { get as httpGet } from 'node:http'
import { fastifyAwilixPlugin } from '@fastify/awilix'
import { asFunction, asValue, createContainer } from 'awilix'
import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { eventually, gate, openApp, origin } from '../support/helpers.mjs'

/** Runs `action` as a handler, with the request's view. */
async function inRequest (t, settings, action) {
  const db = origin({ key: 'old' })
  const app = await openApp(t, { caches: { userCache: { get: db.get, tags: () => ['tag'], ...settings } } })
  app.get('/', async (request, reply) => {
    await action({ db, reply, view: request.diScope.resolve('userCache'), appWide: app.asc.cache('userCache') })
    return 'done'
  })
  t.equal((await app.inject('/')).body, 'done')
}

t.test('a request sees one value for each key', (t) => inRequest(t, {}, async ({ db, view, reply, appWide }) => {
  t.strictSame(await view.getMany(['key', 'absent']), ['old', undefined])
  Object.assign(db.rows, { key: 'new', absent: 'created' })
  await appWide.clearAll()
  t.strictSame(
    [
      await view.get('key'),
      await reply.cachedGet('userCache', 'key'),
      await view.has('key'),
      await view.get('absent'),
      await view.has('absent')
    ],
    ['old', 'old', true, undefined, false]
  )
  t.equal(await appWide.get('key'), 'new')
}))

t.test('with ttl 0 it loads once', (t) => inRequest(t, { ttl: 0 }, async ({ db, view }) => {
  await Promise.all([view.get('key'), view.get('key')])
  await view.get('key')
  await view.set('other', 'written')
  t.same([db.loads, await view.get('other')], [1, 'written'])
}))

t.test('an error is not remembered, nor a miss that had no loader', (t) => inRequest(t, {
  get: undefined
}, async ({ view }) => {
  t.equal(await view.get('key'), undefined)
  await t.rejects(view.get('key', () => { throw new Error('down') }))
  t.equal(await view.get('key', () => 'row'), 'row')
}))

for (const [method, ...args] of [['set', 'key', 'new'], ['clear', 'key'], ['clearTags', ['tag']], ['clearAll']]) {
  t.test(`it sees its own ${method}`, (t) => inRequest(t, {}, async ({ db, view }) => {
    await view.get('key')
    db.rows.key = 'new'
    await view[method](...args)
    t.equal(await view.get('key'), 'new')
  }))

  t.test(`a slow read does not hide its own ${method}`, (t) => inRequest(t, {}, async ({ db, view }) => {
    const hold = db.hold()
    const early = view.get('key')
    await hold.entered
    db.rows.key = 'new'
    await view[method](...args)
    hold.open()
    await early
    t.equal(await view.get('key'), 'new')
  }))
}

t.test('it stops remembering when the reply is sent', async (t) => {
  const db = origin({ key: 'old' })
  const app = await openApp(t, { caches: { userCache: { get: db.get } } })
  let view
  app.get('/', (request) => (view = request.diScope.resolve('userCache')).get('key'))
  await app.inject('/')
  await app.asc.cache('userCache').set('key', 'new')
  t.equal(await view.get('key'), 'new')
})

t.test("scope: 'request' shares nothing, batches, and gets the request's cradle", async (t) => {
  const batches = []
  const getMany = (keys, { cradle }) => { batches.push(keys); return keys.map((key) => `${cradle.user} ${key}`) }
  const app = await openApp(t, { caches: { mine: { scope: 'request', getMany } } })
  const bothArrived = gate()
  let view
  app.get('/:user', async (request) => {
    request.diScope.register({ user: asValue(request.params.user) })
    const mine = view = request.diScope.resolve('mine')
    await (request.params.user === 'ada' ? bothArrived : bothArrived.open())
    return [...await Promise.all([mine.get(1), mine.get(2), mine.get(1)]), await mine.get(2)]
  })
  const answers = await Promise.all([app.inject('/ada'), app.inject('/bob')])
  t.same(answers.map((answer) => answer.json()), [
    ['ada 1', 'ada 2', 'ada 1', 'ada 2'], ['bob 1', 'bob 2', 'bob 1', 'bob 2']
  ])
  t.same(batches, [[1, 2], [1, 2]])
  t.match(app.asc.cache('mine').stats(), { loads: 2, entries: 0 })
  await t.rejects(view.get(1), { code: 'ASC_ERR_REQUEST_ENDED' })
  await t.rejects(app.diContainer.resolve('mine').get(1), { code: 'ASC_ERR_REQUEST_SCOPE' })
})

t.test("a singleton that captured a partitioned view cannot serve the next user the first one's data", async (t) => {
  const app = await openApp(t)
  await app.register(fastifyAwilixPlugin, {
    container: createContainer().register({ service: asFunction(({ plans }) => plans).singleton() })
  })
  await app.register(ascPlugin, {
    caches: { plans: { partition: (request) => request.params.user, get: (_, { partition }) => partition } }
  })
  app.get('/:user', (request) => request.diScope.resolve('service').get('plan'))
  t.equal((await app.inject('/ada')).body, 'ada')
  t.equal((await app.inject('/bob')).json().code, 'ASC_ERR_REQUEST_ENDED')
  const captured = app.diContainer.resolve('service')
  for (const call of [
    captured.set('plan', 1), captured.has('plan'), captured.getMany(['plan'])
  ]) await t.rejects(call, { code: 'ASC_ERR_REQUEST_ENDED' })
  await captured.clear('plan')
  t.equal(await app.asc.cache('plans').partition('ada').has('plan'), false, 'an invalidation goes through')
})

for (const answer of ['a payload', undefined]) {
  for (const partition of [() => 'acme', undefined]) {
    const variant = `returns ${answer}, partitioned: ${partition !== undefined}`
    t.test(`a handler whose client has left finishes, and then its scope is disposed (${variant})`, async (t) => {
      const db = origin({ key: 'old' })
      const [arrived, finished] = [gate(), gate()]
      let disposed = false
      const container = createContainer().register({
        unit: asFunction(() => 'open').scoped().disposer(() => { disposed = true })
      })
      const app = await openApp(t, { container, caches: { plans: { partition, ttl: 0, get: db.get } } })
      let view
      app.get('/', async (request, reply) => {
        view = request.diScope.cradle.plans
        request.diScope.resolve('unit')
        await view.get('key')
        arrived.open()
        await new Promise((resolve) => reply.raw.once('close', () => setImmediate(resolve)))
        db.rows.key = 'new'
        finished.open([await view.get('key'), request.diScope.resolve('unit'), disposed])
        return answer
      })
      const client = httpGet(await app.listen({ host: '127.0.0.1', port: 0 })).on('error', () => {})
      await arrived
      client.destroy()
      t.same(await finished, ['new', 'open', false])
      await eventually(() => disposed, 3000)
      if (partition !== undefined) await t.rejects(view.get('key'), { code: 'ASC_ERR_REQUEST_ENDED' })
    })
  }
}

t.test('a read from before its own clear is not remembered, whatever came between', (t) => inRequest(t, {
  get: undefined
}, async ({ view }) => {
  const slow = gate()
  const early = view.get('key', () => slow)
  await view.clear('key')
  await view.get('key')
  slow.open('old')
  await early
  t.equal(await view.get('key', () => 'new'), 'new')
}))

t.test('a view that outlives its request notes nothing more', async (t) => {
  const db = origin({ key: 'old' })
  const app = await openApp(t, { caches: { userCache: { get: db.get } } })
  let view
  app.get('/', (request) => { view = request.diScope.resolve('userCache'); return '' })
  await app.inject('/')
  const [first, second] = [db.hold(), db.hold()]
  const early = view.get('key')
  db.rows.key = 'new'
  await app.asc.cache('userCache').clear('key')
  const later = view.get('key')
  first.open()
  await early
  second.open()
  t.equal(await later, 'new')
})

t.test('a request-scoped cache keeps its values for a handler whose client has left', async (t) => {
  const app = await openApp(t, { caches: { mine: { scope: 'request' } } })
  const [arrived, finished] = [gate(), gate()]
  app.get('/', async (request, reply) => {
    const mine = request.diScope.resolve('mine')
    await mine.set('who', 'Ada')
    arrived.open()
    await new Promise((resolve) => reply.raw.once('close', resolve))
    finished.open(await mine.get('who'))
  })
  const client = httpGet(await app.listen({ host: '127.0.0.1', port: 0 })).on('error', () => {})
  await arrived
  client.destroy()
  t.equal(await finished, 'Ada')
})
