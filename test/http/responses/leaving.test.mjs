// A client that leaves in the middle of a run spoils nothing for those who stay.
import { once } from 'node:events'
import t from 'tap'
import { eventually, gate, openApp, settle } from '../../support/helpers.mjs'
import { arrivals, cached, listen, route, send } from '../../support/http.mjs'
import { noticesInto, reasonsOf } from './support.mjs'

const WAITERS = 3

/** The first `leavers` runs lose their client, and then do what `begin` returned. Any other answers "whole". */
async function afterLeaving (t, { begin, leavers = 1, prepare }) {
  const notices = []
  const app = await openApp(t, { timeout: '1h' }, noticesInto(notices))
  const arrived = arrivals(app)
  const runs = Array.from({ length: leavers }, () => ({ entered: gate(), left: gate() }))
  const sockets = []
  app.server.on('connection', (socket) => sockets.push(socket))
  prepare?.(app)
  const page = route(app, '/', cached(), async (request, _reply, run) => {
    if (run > leavers) return 'whole'
    const end = begin(request)
    runs[run - 1].entered.open()
    await runs[run - 1].left
    return end()
  })
  const origin = await listen(app)
  const clients = []
  for (let count = 1; count <= leavers + WAITERS; count++) {
    clients.push(send(origin))
    await eventually(() => arrived.count === count)
  }
  for (const [index, { entered, left }] of runs.entries()) {
    await entered
    clients[index].leave()
    await once(sockets[index], 'close')
    await settle()
    left.open()
  }
  const answers = [...await Promise.all(clients.slice(leavers)), await send(origin)]
  t.same(answers.map(({ body }) => body), Array(WAITERS + 1).fill('whole'))
  return { runs: page.runs, reasons: reasonsOf(notices) }
}

/** The oldest Fastify 5 has no `request.signal`. */
function signalOf (request) {
  if (request.signal !== undefined) return request.signal
  const controller = new AbortController()
  request.raw.once('close', () => controller.abort())
  return controller.signal
}

const STOPS_EARLY = {
  'request.raw': ({ raw }) => () => raw.destroyed ? 'half' : 'whole',
  'request.socket': ({ socket }) => () => socket.destroyed ? 'half' : 'whole',
  'request.signal': (request) => {
    const signal = signalOf(request)
    return () => signal.aborted ? 'half' : 'whole'
  }
}

for (const [name, begin] of Object.entries(STOPS_EARLY)) {
  t.test(`what a handler has cut short for ${name} goes to nobody else`, async (t) => {
    t.same(await afterLeaving(t, { begin }), { runs: 2, reasons: ['left'] })
  })
}

t.test('the error of a run that was aborted for its client goes to nobody else', async (t) => {
  const begin = (request) => {
    const signal = signalOf(request)
    return () => signal.throwIfAborted()
  }
  await afterLeaving(t, { leavers: 2, begin })
})

t.test('what an onRequestAbort hook reads is not held against the page', async (t) => {
  const prepare = (app) => app.addHook('onRequestAbort', async ({ id, ip, log }) => log.info({ id, ip }, 'left'))
  t.same(await afterLeaving(t, { prepare, begin: () => () => 'whole' }), { runs: 2, reasons: ['left'] })
})

t.test('a handler that pays its client no heed answers for all', async (t) => {
  const begin = (request) => () => request.query.part ?? 'whole'
  t.same(await afterLeaving(t, { begin }), { runs: 1, reasons: [] })
})
