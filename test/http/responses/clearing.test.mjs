import t from 'tap'
import { fastifyHas } from '../../support/fastify-features.mjs'
import { openApp } from '../../support/helpers.mjs'
import { cached, get, HIT, logInto, route, statusOf } from '../../support/http.mjs'

/** Fills the cache with the URLs, makes the change, and tells which of them it has cleared. */
async function clearedBy (app, urls, change) {
  for (const url of urls) await get(app, url)
  await change()
  const cleared = []
  for (const url of urls) if (statusOf(await get(app, url)) !== HIT) cleared.push(url)
  return cleared
}

t.test('a successful write clears its URL, with any query', async (t) => {
  const app = await openApp(t, {})
  route(app, '/users/:id', cached())
  app.all('/other', () => 'ok')
  const handler = ({ query }, reply) => reply.code(query.code ?? 200).send()
  app.route({ method: ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'], url: '/users/:id', handler })
  const urls = ['/users/1', '/users/1?full', '/users/10']
  const after = (method, url) => clearedBy(app, urls, () => app.inject({ method, url }))
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE']) {
    t.same(await after(method, '/users/1'), ['/users/1', '/users/1?full'], method)
  }
  t.same(await after('POST', '/users/%31?code=303'), ['/users/1', '/users/1?full'])
  for (const url of ['/users/1?code=403', '/users/1?code=500', '/other']) t.same(await after('PUT', url), [])
  t.same(await after('OPTIONS', '/users/1'), [])
})

t.test('a write clears every host and partition, and every spelling that the router takes', async (t) => {
  const routerOptions = {
    caseSensitive: false, ignoreTrailingSlash: true, ignoreDuplicateSlashes: true, useSemicolonDelimiter: true
  }
  const app = await openApp(t, {}, fastifyHas('routerOptions') ? { routerOptions } : routerOptions)
  route(app, '/a/b', cached(true, { partition: ({ headers }) => headers.user ?? 'nobody' }))
  app.put('/a/b', () => 'ok')
  const urls = ['/a/b', '/A/b/', '/a//b', '/a/b;x=1']
  const write = () => app.inject({ method: 'PUT', url: '/a/B/', headers: { host: 'other', user: 'b' } })
  t.same(await clearedBy(app, urls, write), urls)
})

t.test('with rewriteUrl, a write clears the URL that was sent and the one that it became', async (t) => {
  const rewriteUrl = ({ url, method }) => {
    return url.replace('/old', '/new').replace('/split', method === 'GET' ? '/read' : '/write')
  }
  const app = await openApp(t, {}, { rewriteUrl })
  route(app, '/new', cached())
  route(app, '/read', cached())
  app.put('/*', () => 'ok')
  const after = (change) => clearedBy(app, ['/old', '/new', '/split'], change)
  for (const url of ['/old', '/new']) t.same(await after(() => app.inject({ method: 'PUT', url })), ['/old', '/new'])
  t.same(await after(() => app.inject({ method: 'PUT', url: '/split' })), ['/split'])
  t.same(await after(() => app.asc.responses.clearUrl('/old')), ['/old'])
})

t.test('waiting for the clear does not make Fastify send twice, or go past a hook that has answered', async (t) => {
  const messages = []
  const app = await openApp(t, {}, logInto(messages))
  let writes = 0
  route(app, '/', cached())
  const preHandler = async ({ headers }, reply) => { if (headers.user === undefined) reply.redirect('/login') }
  app.put('/', { preHandler }, async (_, reply) => { reply.send({ writes: ++writes }) })
  t.equal((await app.inject({ method: 'PUT', url: '/' })).statusCode, 302)
  const answer = await app.inject({ method: 'PUT', url: '/', headers: { user: 'a' } })
  t.same([answer.json(), messages], [{ writes: 1 }, []])
})

t.test('clearUrl, clearTags and clearAll', async (t) => {
  const app = await openApp(t, {})
  const { responses } = app.asc
  route(app, '/a', cached({ tags: ['letters'] }))
  route(app, '/list', cached({ query: ['page'], tags: ({ query }) => [`page:${query.page}`] }))
  const urls = ['/a', '/a?x=1&y=2', '/list?page=1', '/list?page=2']
  const after = (change) => clearedBy(app, urls, change)
  t.same(await after(() => responses.clearUrl('/a')), ['/a', '/a?x=1&y=2'])
  t.same(await after(() => responses.clearUrl('https://shop.example/a?y=2&x=1#top')), ['/a?x=1&y=2'])
  t.same(await after(() => responses.clearUrl('/list?utm=1&page=2')), ['/list?page=2'])
  t.same(await after(() => responses.clearTags(['letters', 'page:1'])), urls.slice(0, 3))
  t.same(await after(() => responses.clearTags(['/a'])), [])
  t.same(await after(() => responses.clearAll()), urls)
  for (const url of ['a', '', undefined]) await t.rejects(responses.clearUrl(url), { code: 'ASC_ERR_INVALID_KEY' })
})

t.test('"/" under a prefix is cleared with and without its slash, and two routes stay apart', async (t) => {
  const app = await openApp(t, {})
  app.register(async (users) => {
    route(users, '/', cached())
    users.post('/', () => 'ok')
  }, { prefix: '/users' })
  for (const url of ['/two', '/two/']) route(app, url, cached())
  const urls = ['/users', '/users/', '/users?a=1', '/users/?a=1', '/two', '/two/']
  for (const url of ['/users', '/users/']) {
    t.same(await clearedBy(app, urls, () => app.inject({ method: 'POST', url })), urls.slice(0, 4))
    t.same(await clearedBy(app, urls, () => app.asc.responses.clearUrl(`${url}?a=1`)), urls.slice(2, 4))
  }
  t.same(await clearedBy(app, urls, () => app.asc.responses.clearUrl('/two')), ['/two'])
})

const SPELLINGS = [
  ['/?q=green+tea', '/?q=green%20tea', '/?%71=green tea'],
  ['/?q=caf%C3%A9', '/?q=caf%c3%a9', '/?q=café'],
  ['/?a[x]=1&a[y]=a,b', '/?a%5By%5D=a%2Cb&a%5Bx%5D=1'],
  ['/?flag', '/?flag=', '/?flag&'],
  ['/?q=100%25', '/?q=100%'],
  ['/caf%C3%A9', '/café', '/%63af%c3%a9'],
  [`/${'x'.repeat(1500)}%20y`, `/${'x'.repeat(1500)} y`],
  [`/?q=${'x'.repeat(1500)}+y`, `/?q=${'x'.repeat(1500)}%20y`]
]

t.test('clearUrl takes encoded and plain text for the same', async (t) => {
  const app = await openApp(t, {})
  route(app, '/*', cached())
  const others = ['/?q=green%2Btea', '/cafe']
  for (const urls of SPELLINGS) {
    for (const [read, cleared] of urls.flatMap((one) => urls.map((other) => [one, other]))) {
      t.same(await clearedBy(app, [read, ...others], () => app.asc.responses.clearUrl(cleared)), [read])
    }
  }
})

t.test('a response that is being made when its URL is cleared is not stored', async (t) => {
  const app = await openApp(t, {})
  const page = route(app, '/', cached())
  const hold = page.hold()
  const first = get(app, '/').then((answer) => answer.json())
  await hold.entered
  await app.asc.responses.clearUrl('/')
  const second = get(app, '/').then((answer) => answer.json())
  hold.open()
  t.same([await first, await second, (await get(app, '/')).json()], [{ run: 1 }, { run: 2 }, { run: 2 }])
})
