// A browser keeps a response for its lifetime less its Age.
import caching from '@fastify/caching'
import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { fakeClock, openApp } from '../support/helpers.mjs'
import { cached, get, head, HIT, route, statusOf } from '../support/http.mjs'

const HTTP = { privacy: 'public', expiresIn: '30s', serverExpiresIn: '1m' }
const STATED = 'public, max-age=30, s-maxage=60'

/** The headers of a hit, 100 seconds after the miss. */
async function laterHit (t, { asc, setUp, options, own = {} }) {
  const clock = fakeClock(t)
  const app = await openApp(t, undefined)
  await setUp?.(app)
  await app.register(ascPlugin, { ttl: '1h', ...asc })
  route(app, '/', { ...cached(), ...options }, (_request, reply) => reply.headers(own).send('page'))
  await get(app, '/')
  await clock.advance(100_000)
  const hit = await get(app, '/')
  t.equal(statusOf(hit), HIT)
  return { app, etag: hit.headers.etag, lifetime: lifetimeOf(hit) }
}

function lifetimeOf ({ headers }) {
  return [headers['cache-control'], headers.age]
}

t.test('a hit is good for expiresIn from when it is sent, as are its HEAD and its 304', async (t) => {
  const { app, etag, lifetime } = await laterHit(t, { asc: { http: HTTP } })
  const short = await get(app, '/', { 'if-none-match': etag })
  t.equal(short.statusCode, 304)
  for (const seen of [lifetime, lifetimeOf(short), lifetimeOf(await head(app, '/'))]) t.same(seen, [STATED, undefined])
})

t.test('so is one whose lifetime comes from elsewhere than the handler', async (t) => {
  const setsLifetime = async (_request, reply) => { reply.header('cache-control', 'max-age=30') }
  const sources = {
    'an onRequest hook': { options: { onRequest: setsLifetime } },
    'an onSend hook': { options: { onSend: setsLifetime } },
    'reply.raw': {
      options: { onRequest: async (_request, { raw }) => { raw.setHeader('Cache-Control', 'max-age=30') } }
    },
    '@fastify/caching': { setUp: (app) => app.register(caching, { privacy: 'public', expiresIn: 30 }) }
  }
  for (const [source, settings] of Object.entries(sources)) {
    t.test(source, async (t) => {
      const { lifetime: [cacheControl, age] } = await laterHit(t, settings)
      t.match(cacheControl, /max-age=30$/)
      t.equal(age, undefined)
    })
  }
})

t.test('the max-age of a handler runs from when it ran, and from the Age that it gave', async (t) => {
  const own = { 'cache-control': 'public, max-age=600', age: '7' }
  t.same((await laterHit(t, { asc: { http: HTTP }, own })).lifetime, ['public, max-age=600', '107'])
})

t.test('Expires is not shortened by an Age', async (t) => {
  const own = { expires: new Date(Date.now() + 86_400_000).toUTCString() }
  t.same((await laterHit(t, { own })).lifetime, [undefined, undefined])
})

t.test('a hit that states no lifetime tells its age', async (t) => {
  t.same((await laterHit(t, { asc: { http: { privacy: 'no-cache' } } })).lifetime, ['no-cache', '100'])
})
