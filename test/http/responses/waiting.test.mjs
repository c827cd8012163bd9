import { once } from 'node:events'
import { connect } from 'node:http2'
import t from 'tap'
import { fastifyHas } from '../../support/fastify-features.mjs'
import { eventually, gate, openApp, settle } from '../../support/helpers.mjs'
import {
  arrivals, cached, COLLAPSED, get, HIT, listen, logInto, route, send, statusOf, STORED
} from '../../support/http.mjs'

/** Far beyond the tests' own, so that a request that is let go only by this timeout fails its test. */
const PATIENT = { timeout: '1h' }

t.test('concurrent requests share one run of the handler, each variant its own', async (t) => {
  const app = await openApp(t, {})
  const page = route(app, '/', cached(), ({ headers }, reply) => reply.header('vary', 'x-kind').send(headers['x-kind']))
  const hold = page.hold()
  const answers = Promise.all(['a', 'a', 'b', 'b'].map((kind) => get(app, '/', { 'x-kind': kind })))
  await hold.entered
  await settle()
  hold.open()
  const seen = (await answers).map((answer) => [answer.body, statusOf(answer)])
  t.same(seen, [['a', STORED], ['a', COLLAPSED], ['b', STORED], ['b', COLLAPSED]])
  t.equal(page.runs, 2)
})

const FIRST_RUNS = {
  'answers all the same': [async (_reply, left) => await left ?? 'first', 'first'],
  'gives up': [async (_reply, left) => { await left }, 'later'],
  fails: [async (_reply, left) => { throw new Error(await left) }, 'later'],
  'never calls back': [() => {}, 'later']
}

for (const [name, [firstRun, expected]] of Object.entries(FIRST_RUNS)) {
  t.test(`if the first client leaves and its handler ${name}, the rest are answered`, async (t) => {
    const app = await openApp(t, PATIENT)
    const arrived = arrivals(app)
    const page = route(app, '/', cached(), (_, reply, run) => {
      return run > 1 ? 'later' : firstRun(reply, once(reply.raw, 'close').then(settle))
    })
    const url = await listen(app)
    const first = send(url)
    await eventually(() => page.runs === 1)
    const waiting = [send(url), send(url)]
    await eventually(() => arrived.count === 3)
    first.leave()
    t.same((await Promise.all(waiting)).map(({ body }) => body), [expected, expected])
  })
}

t.test('a waiting client that leaves harms nobody', async (t) => {
  const app = await openApp(t, PATIENT)
  const arrived = arrivals(app)
  const page = route(app, '/', cached())
  const url = await listen(app)
  const hold = page.hold()
  const first = send(url)
  await hold.entered
  const [leaving, staying] = [send(url), send(url)]
  await eventually(() => arrived.count === 3)
  leaving.leave()
  hold.open()
  t.same([(await first).body, (await staying).body, page.runs], ['{"run":1}', '{"run":1}', 1])
})

for (const http2 of [false, true]) {
  t.test(`nobody waits for a request whose client left before its handler, on HTTP/${http2 ? 2 : 1}`, async (t) => {
    const app = await openApp(t, PATIENT, { http2 })
    const entered = gate()
    const preHandler = async ({ headers }, reply) => {
      if (headers.leave === undefined) return
      entered.open()
      await once(reply.raw, 'close')
    }
    const handler = (_request, _reply, run) => run === 1 ? undefined : 'answer'
    const page = route(app, '/', { ...cached(), preHandler }, handler)
    const url = await listen(app)
    const session = http2 ? connect(url) : undefined
    const leaving = session?.request({ leave: '1' }) ?? send(url, { headers: { leave: '1' } })
    await entered
    if (http2) session.destroy()
    else leaving.leave()
    await eventually(() => page.runs === 1)
    t.equal((await get(app, '/', { host: new URL(url).host })).body, 'answer')
  })
}

const OPENERS = {
  hijacked: (reply) => reply.hijack(),
  'written to the raw response': (reply) => reply.raw.write('event')
}

for (const [name, open] of Object.entries(OPENERS)) {
  t.test(`nobody waits for a response that is ${name} and stays open`, async (t) => {
    const app = await openApp(t, PATIENT)
    const opened = gate()
    route(app, '/', cached(), (_, reply, run) => {
      if (run > 1) return 'second'
      open(reply)
      opened.open(reply.raw)
    })
    const url = await listen(app)
    const first = send(url)
    const raw = await opened
    t.equal((await send(url)).body, 'second')
    raw.end()
    await first
  })
}

t.test('after the timeout, waiting requests run the handler, and the first is still answered', async (t) => {
  const app = await openApp(t, { timeout: 50 })
  const page = route(app, '/', cached())
  await listen(app)
  const hold = page.hold()
  const first = get(app, '/').then((answer) => answer.json())
  await hold.entered
  t.same((await get(app, '/')).json(), { run: 2 })
  hold.open()
  t.same(await first, { run: 1 })
})

if (fastifyHas('handlerTimeout')) {
  t.test('handlerTimeout answers a waiting request once, and its handler does not run afterwards', async (t) => {
    const messages = []
    const app = await openApp(t, PATIENT, logInto(messages))
    const finish = gate()
    let runs = 0
    // Two routes with one key, so that only the waiting request times out.
    app.get('/', { ...cached(), exposeHeadRoute: false }, async (_, reply) => {
      runs++
      await finish
      return reply.header('cache-control', 'no-store').send('slow')
    })
    app.head('/', { ...cached(), handlerTimeout: 50 }, () => String(++runs))
    const url = await listen(app)
    const first = send(url)
    await eventually(() => runs === 1)
    t.equal((await send(url, { method: 'HEAD' })).statusCode, 503)
    finish.open()
    t.same([(await first).body, runs, messages.length], ['slow', 1, 1])
  })

  t.test('when handlerTimeout ends the first request, the next is answered and stored', async (t) => {
    const app = await openApp(t, PATIENT)
    const page = route(app, '/', { ...cached(), handlerTimeout: 500 })
    const url = await listen(app)
    const hold = page.hold()
    t.equal((await send(url)).statusCode, 503)
    hold.open()
    t.same([(await send(url)).body, statusOf(await send(url))], ['{"run":2}', HIT])
  })
}

t.test('a tags function that fails is the first request\'s error alone', async (t) => {
  const app = await openApp(t, PATIENT)
  route(app, '/', cached({ tags: () => [''] }))
  const [first, second] = await Promise.all([get(app, '/'), get(app, '/')])
  t.same([first.json().code, second.json()], ['ASC_ERR_INVALID_TAG', { run: 2 }])
})
