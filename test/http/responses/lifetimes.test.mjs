import t from 'tap'
import { memoryLayer } from 'fastify-asc'
import { fakeClock, openApp, settle } from '../../support/helpers.mjs'
import { cached, get, route } from '../../support/http.mjs'
import { noticesInto, reasonsOf } from './support.mjs'

const DATE = 'Mon, 01 Jan 2001 00:00:00 GMT'
const control = (value, others) => ({ 'cache-control': value, ...others })
const runOf = async (app) => (await get(app, '/')).json().run

async function open (t, headers, settings, status = 200) {
  const clock = fakeClock(t)
  const notices = []
  const app = await openApp(t, { ttl: '100s', ...settings }, noticesInto(notices))
  const page = route(app, '/', cached(), (_, reply, run) => reply.code(status).headers(headers).send({ run }))
  return { app, clock, notices, page }
}

const KEPT_FOR = [
  [10, control('max-age=10')],
  [10, control('public, Max-Age="10"')],
  [20, control('max-age=0, s-maxage=20')],
  [100, control('max-age=500')],
  [6, control('max-age=10', { age: 4 })],
  [100, control('max-age=5000', { age: 200 })],
  [70, { age: 30 }],
  [30, { date: DATE, expires: DATE.replace(':00 ', ':30 ') }],
  [10, control('max-age=10', { expires: DATE })],
  [100, {}, { http: { privacy: 'no-cache' } }],
  [100, {}, { http: { expiresIn: 1 } }],
  [100, {}, {}, 404],
  [5, {}, { notFoundTtl: '5s' }, 404],
  [200, {}, { notFoundTtl: '200s' }, 404],
  [2, control('max-age=2'), { notFoundTtl: '5s' }, 404],
  [100, {}, { notFoundTtl: '5s' }]
]

for (const [seconds, ...shape] of KEPT_FOR) {
  t.test(`${JSON.stringify(shape)} is kept for ${seconds} s`, async (t) => {
    const { app, clock } = await open(t, ...shape)
    await runOf(app)
    await clock.advance(seconds * 1000 - 1)
    t.equal(await runOf(app), 1)
    await clock.advance(1)
    t.equal(await runOf(app), 2)
  })
}

const NOT_KEPT = [
  control('no-cache'), control('max-age=0'), control('max-age=60, s-maxage=0'), control('max-age=soon'),
  control('max-age=-1'), control('max-age=5', { age: 5 }), { expires: DATE }, { expires: '0' }, { expires: '-1' }
]

for (const headers of NOT_KEPT) {
  t.test(`${JSON.stringify(headers)} is not kept`, async (t) => {
    const { app, notices } = await open(t, headers)
    t.same([await runOf(app), await runOf(app), reasonsOf(notices)], [1, 2, ['header']])
  })
}

t.test('a page that memory has no room for is reported', async (t) => {
  const notices = []
  const app = await openApp(t, { layers: [memoryLayer({ maxBytes: 10_000 })] }, noticesInto(notices))
  const page = route(app, '/', cached(), () => 'x'.repeat(50_000))
  await get(app, '/')
  await get(app, '/')
  t.same([page.runs, reasonsOf(notices)], [2, ['untaken']])
})

t.test('a 404 is not kept if notFoundTtl is 0', async (t) => {
  const { app, notices } = await open(t, {}, { notFoundTtl: 0 }, 404)
  t.same([await runOf(app), await runOf(app), reasonsOf(notices)], [1, 2, ['ttl']])
})

t.test('a hook\'s Cache-Control sets no limit, unless the handler says the same', async (t) => {
  const app = await openApp(t, {})
  app.addHook('onRequest', async (_, reply) => { reply.header('cache-control', 'no-cache') })
  const pages = [route(app, '/hook', cached()), route(app, '/both', cached(), (_, reply) => {
    return reply.header('Cache-Control', 'no-cache').send('page')
  })]
  for (const url of ['/hook', '/both', '/hook', '/both']) await get(app, url)
  t.same(pages.map(({ runs }) => runs), [1, 2])
})

t.test('the handler\'s Age is part of a hit\'s', async (t) => {
  const { app, clock } = await open(t, control('max-age=60', { age: 7 }))
  await runOf(app)
  await clock.advance(3000)
  t.equal((await get(app, '/')).headers.age, '10')
})

const SERVED_STALE = {
  'max-age=1': true,
  's-maxage=1, stale-while-revalidate=60': true,
  's-maxage=1': false,
  'max-age=1, must-revalidate': false
}

for (const [header, isServed] of Object.entries(SERVED_STALE)) {
  t.test(`${header} is ${isServed ? '' : 'not '}served stale`, async (t) => {
    const { app, clock, page } = await open(t, control(header), { staleWhileRevalidate: '1m' })
    await runOf(app)
    await clock.advance(2000)
    t.same(await Promise.all([runOf(app), runOf(app)]), isServed ? [1, 1] : [2, 2])
    await settle()
    t.equal(page.runs, 2)
  })

  t.test(`${header} does ${isServed ? '' : 'not '}stand in for a failure`, async (t) => {
    const clock = fakeClock(t)
    const app = await openApp(t, { staleIfError: '1m' })
    route(app, '/', cached(), (_, reply, run) => reply.code(run > 1 ? 500 : 200).headers(control(header)).send('x'))
    await get(app, '/')
    await clock.advance(2000)
    const answers = await Promise.all([get(app, '/'), get(app, '/')])
    t.same(answers.map(({ statusCode }) => statusCode), isServed ? [200, 200] : [500, 500])
  })
}

t.test('a refresh that is unlike its request does not take that variant\'s place', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { ttl: '1s', staleWhileRevalidate: '1m' })
  // A repeated request has no such header.
  route(app, '/', cached(), ({ headers }, _reply, run) => `${headers['content-language']} ${run}`)
  const ask = async () => (await get(app, '/', { 'content-language': 'de' })).body
  await get(app, '/')
  await ask()
  await clock.advance(2000)
  await ask()
  await settle()
  t.equal(await ask(), 'de 2')
})
