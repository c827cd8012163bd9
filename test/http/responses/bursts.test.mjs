import t from 'tap'
import { fakeClock, gate, openApp, settle } from '../../support/helpers.mjs'
import { cached, get, HIT, route, statusOf, STORED } from '../../support/http.mjs'

const BURST = 40

/** Sends a burst to a handler that takes a few turns of the event loop and then does `answer`. */
async function burst (app, answer, headersOf = () => ({})) {
  let running = 0
  let most = 0
  const page = route(app, '/', cached(), async (request, reply, run) => {
    most = Math.max(most, ++running)
    await settle()
    running--
    return answer(request, reply, run)
  })
  const answers = await Promise.all(Array.from({ length: BURST }, (_, index) => get(app, '/', headersOf(index))))
  return { answers, most, runs: page.runs }
}

const distinct = (answers, part) => [...new Set(answers.map(part))]
const down = () => { throw new Error('down') }

t.test('those who wait for a handler that throws share a second run, and each handles its error', async (t) => {
  const app = await openApp(t, {})
  app.setErrorHandler(({ message }, { id }, reply) => reply.code(502).send({ message, id }))
  const { answers, runs } = await burst(app, (_, reply) => reply.header('retry-after', 5) && down())
  const seen = distinct(answers, (one) => `${one.statusCode} ${one.json().message} ${one.headers['retry-after']}`)
  t.same([runs, seen, distinct(answers, (answer) => answer.json().id).length], [2, ['502 down 5'], BURST])
})

t.test('those who wait for a handler that answers 503 share a second run, which is not stored', async (t) => {
  const app = await openApp(t, {})
  const { answers, runs } = await burst(app, (_, reply, run) => reply.code(503).send({ run }))
  const seen = distinct(answers, ({ statusCode, body, headers }) => `${statusCode} ${body} ${headers['content-type']}`)
  t.same([runs, seen], [2, [1, 2].map((run) => `503 {"run":${run}} application/json; charset=utf-8`)])
  t.same((await get(app, '/')).json(), { run: 3 })
})

for (const statusCode of [408, 429]) {
  t.test(`after a ${statusCode} the handler runs a few at a time`, async (t) => {
    const fail = () => { throw Object.assign(new Error('busy'), { statusCode }) }
    const { answers, most, runs } = await burst(await openApp(t, {}), fail)
    t.same([most, runs, distinct(answers, (answer) => answer.statusCode)], [5, BURST, [statusCode]])
  })
}

t.test('where an onSend hook fails, the handler runs a few at a time', async (t) => {
  const app = await openApp(t, {})
  app.addHook('onSend', async (_, { statusCode }, payload) => statusCode === 200 ? down() : payload)
  const { answers, most } = await burst(app, () => 'page')
  t.same([most, distinct(answers, (answer) => answer.statusCode)], [5, [500]])
})

t.test('one failure is that request\'s alone', async (t) => {
  const { answers, runs } = await burst(await openApp(t, {}), (_request, _reply, run) => run === 1 ? down() : 'page')
  t.same([runs, answers.filter(({ body }) => body === 'page').length], [2, BURST - 1])
})

t.test('a failure that tells of one request goes to no other, and the rest run a few at a time', async (t) => {
  const fail = ({ headers }) => { throw new Error(headers.who) }
  const { answers, most } = await burst(await openApp(t, {}), fail, (who) => ({ who }))
  t.same(answers.map((answer) => answer.json().message), answers.map((_, who) => String(who)))
  t.equal(most, 5)
})

t.test('once one of those succeeds, the rest share a run again', async (t) => {
  const answer = (request, _reply, run) => run <= 2 ? down(request.id) : 'page'
  const { answers, runs } = await burst(await openApp(t, {}), answer)
  t.same([runs, answers.filter(({ body }) => body === 'page').length], [8, BURST - 2])
})

t.test('a handler that hangs gets a few more requests for each timeout', async (t) => {
  const clock = fakeClock(t)
  const app = await openApp(t, { timeout: '10s' })
  const back = gate()
  const page = route(app, '/', cached(), () => back)
  const answers = Promise.all(Array.from({ length: BURST }, () => get(app, '/')))
  await app.ready()
  const runs = []
  for (const wait of [0, 10_000, 10_000]) runs.push(await clock.advance(wait) ?? page.runs)
  back.open('page')
  t.same([runs, distinct(await answers, ({ body }) => body)], [[1, 6, 11], ['page']])
})

t.test('nobody waits at a URL that turned out uncacheable, until it has been cacheable', async (t) => {
  const app = await openApp(t, {})
  let status = 302
  const page = route(app, '/', cached(), (_, reply) => reply.code(status).send('page'))
  /** Whether a second request gets to the handler while the first is in it. */
  async function overlaps () {
    const hold = page.hold()
    const first = get(app, '/').then(statusOf)
    await hold.entered
    const { runs } = page
    const second = get(app, '/').then(statusOf)
    await settle()
    const hasRun = page.runs > runs
    hold.open()
    await Promise.all([first, second])
    return hasRun
  }
  t.same([await overlaps(), await overlaps()], [false, true])
  status = 200
  t.same([statusOf(await get(app, '/')), statusOf(await get(app, '/'))], [STORED, HIT])
  await app.asc.responses.clearAll()
  t.equal(await overlaps(), false)
})
