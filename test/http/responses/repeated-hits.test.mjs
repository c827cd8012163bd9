// From its second hit on, a page is matched by a short cut. That must tell requests apart as the full check does.
import t from 'tap'
import { openApp } from '../../support/helpers.mjs'
import { cached, countHashes, get, HIT, route, statusOf } from '../../support/http.mjs'

class Hiding {
  #owner = 'bob'
  id = '1'

  get owner () {
    return this.#owner
  }
}

async function warm (t, app, url, headers) {
  await get(app, url, headers)
  await get(app, url, headers)
  t.equal(statusOf(await get(app, url, headers)), HIT)
}

const CHANGES = {
  'changes a parameter': [(request) => { request.params.id = '2' }, '2 undefined'],
  'adds a parameter': [(request) => { request.params.owner = 'bob' }, '1 bob'],
  'removes a parameter': [(request) => { delete request.params.id }, 'undefined undefined'],
  'renames a parameter': [(request) => { request.params = { owner: '1' } }, 'undefined 1'],
  'replaces the parameters by an instance': [(request) => { request.params = new Hiding() }, '1 bob']
}

for (const [name, [change, expected]] of Object.entries(CHANGES)) {
  t.test(`a request for which a hook ${name} gets its own response`, async (t) => {
    const app = await openApp(t, {})
    const preHandler = async (request) => { if (request.headers.change) change(request) }
    route(app, '/:id', { ...cached(), preHandler }, ({ params }) => `${params.id} ${params.owner}`)
    await warm(t, app, '/1')
    t.equal((await get(app, '/1', { change: 'yes' })).body, expected)
    t.equal((await get(app, '/1')).body, '1 undefined')
  })
}

t.test('a header that the handler reads is compared without hashing', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached(), ({ headers }) => String(headers['accept-language']))
  await warm(t, app, '/', { 'accept-language': 'en' })
  const hashes = countHashes(t)
  t.same([(await get(app, '/', { 'accept-language': 'en' })).body, hashes()], ['en', 0])
  t.same([(await get(app, '/', { 'accept-language': 'de' })).body, (await get(app, '/')).body], ['de', 'undefined'])
})

t.test('an object that a hook gives to every request is compared by what is in it', async (t) => {
  const app = await openApp(t, {})
  const flags = { colour: 'red' }
  const onRequest = async (request) => { request.flags = flags }
  route(app, '/', { ...cached(), onRequest }, (request) => request.flags.colour)
  await warm(t, app, '/')
  flags.colour = 'blue'
  t.equal((await get(app, '/')).body, 'blue')
})

t.test('a status that a hook sets for one request is not overwritten', async (t) => {
  const app = await openApp(t, {})
  const onRequest = async ({ headers }, reply) => { if (headers.gone) reply.code(410) }
  route(app, '/', { ...cached(), onRequest })
  await warm(t, app, '/')
  t.equal((await get(app, '/', { gone: 'yes' })).statusCode, 410)
})

t.test('one URL has a key for each host, and for each route that answers it', async (t) => {
  const app = await openApp(t, {})
  route(app, '/', cached(), ({ host }) => host)
  route(app, '/', { ...cached(), constraints: { version: '2.0.0' } }, () => 'second')
  await warm(t, app, '/', { host: 'a' })
  t.equal((await get(app, '/', { host: 'b' })).body, 'b')
  t.equal((await get(app, '/', { host: 'b', 'accept-version': '2.0.0' })).body, 'second')
})
