// Instances with different `follows` share one Redis, as in a rolling deploy or beside a worker that follows nothing.
import t from 'tap'
import { startPostgres } from '../support/postgres.mjs'
import { startRedis } from '../support/redis.mjs'
import { openShop } from './support.mjs'

t.setTimeout(300_000)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])

const BY_KEY = { users: 'id' }
const BY_FUNCTION = { users: { id: (key) => key } }
const DEPLOYS = [
  { what: 'a key in an unusual spelling', before: undefined, after: BY_KEY, key: '01' },
  { what: 'a new function', before: undefined, after: BY_FUNCTION, key: '1' },
  { what: 'a function in place of the key', before: BY_KEY, after: BY_FUNCTION, key: '1' }
]

for (const { what, before, after, key } of DEPLOYS) {
  t.test(`what the old instance built falls with its row: ${what}`, async (t) => {
    const shop = await openShop(t, { postgres, redis })
    const old = await shop.app({ users: { follows: before } })
    const current = await shop.app({ users: { follows: after } })
    t.equal(await old.page(`/cards/${key}`), 'Ann: pen')
    await old.app.close()

    await shop.sql("UPDATE users SET name = 'Amy' WHERE id = 1")
    await current.caughtUp()
    t.equal(await current.page(`/cards/${key}`), 'Amy: pen')

    const next = await shop.app({ users: { follows: after } })
    shop.takeLoads()
    t.equal(await next.page(`/cards/${key}`), 'Amy: pen')
    t.same(shop.takeLoads(), [], 'instances with the same follows share what they build')
  })
}

t.test('partitions of a followed cache are shared too', async (t) => {
  const shop = await openShop(t, { postgres, redis })
  const config = { asc: { caches: { users: { partition: () => 'tenant' } } } }
  const routes = (app) => app.get('/name', { config }, (request) => request.diScope.resolve('users').get(1))
  const fleet = [await shop.app({ routes }), await shop.app({ routes })]
  for (const { page } of fleet) t.equal(await page('/name'), 'Ann')
  t.same(shop.takeLoads(), ['user 1'])
})

t.test('the marks of a derived entry keep their format', async (t) => {
  const shop = await openShop(t, { postgres, redis })
  const { cards } = await shop.app()
  await cards.get(1)
  const client = redis.client()
  const [key] = await client.keys(`${shop.prefix}e::cards:*`)
  const entry = (await client.hgetBuffer(key, 'v')).toString('latin1', 61)
  t.ok(entry.includes(String.raw`"d:users f[\"users\",\"id\",true]"`))
  t.ok(entry.includes(String.raw`"d:orders f[\"orders\",\"user_id\",false]"`))
})
