// The example app as real processes, over real HTTP. test/full/examples drives its page, on PGlite.
//
// The shop has the default limits, so on a machine that stalls it may bypass a layer or distrust memory for a moment.
// A hit is therefore waited for, while a right answer is demanded at once.
import { isDeepStrictEqual } from 'node:util'
import t from 'tap'
import { eventually } from '../../support/helpers.mjs'
import { startPostgres } from '../../support/postgres.mjs'
import { launch, run } from '../../support/process.mjs'
import { startRedis } from '../../support/redis.mjs'
import { ADMIN, openShop, SERVER } from './open-shop.mjs'

t.setTimeout(600_000)

const postgres = await startPostgres(t)

async function newDatabase () {
  const database = await postgres.createDatabase()
  return { DATABASE_URL: postgres.urlOf({ database }), outsider: postgres.pool({ database }) }
}

const becomes = (read, expected) => eventually(async () => isDeepStrictEqual(await read(), expected))
const thrice = (name) => [name, name, name]

function hitIn (layer, shop, path, headers) {
  return eventually(async () => new RegExp(`hit.*detail=${layer}`).test((await shop.get(path, headers)).cache))
}

t.test('on memory alone', async (t) => {
  const { DATABASE_URL, outsider } = await newDatabase()
  const shop = await openShop(t, { DATABASE_URL })

  await t.test('the curl lines that it prints work', async (t) => {
    const answers = []
    for (const line of shop.program.output.match(/curl .*/g)) {
      answers.push(await run('sh', ['-c', line], { env: { no_proxy: '127.0.0.1' } }))
    }
    const statuses = answers.map((answer) => Number(/HTTP\/1.1 (\d+)/.exec(answer)[1]))
    t.strictSame(statuses, [200, 200, 401, 200, 200, 200, 200, 200, 200])
    t.match(answers[0], 'fwd=miss')
    t.match(answers.at(-1), 'Mara Stone')
  })

  await t.test('one cached row has a public face and a private one', async (t) => {
    const open = await shop.get('/users/2')
    t.strictSame(open.json, { id: 2, name: 'Tomas Reed' })
    t.ok(await hitIn('memory', shop, '/users/2'))
    t.has(await shop.get('/users/2', { 'if-none-match': open.headers.etag }), { status: 304, body: '' })

    const full = await shop.get('/admin/users/2', ADMIN)
    const conditional = { 'if-none-match': full.headers.etag }
    t.equal(full.json.email, 'tomas@example.com')
    t.equal(full.headers['cache-control'], 'private')
    t.equal((await shop.get('/admin/users/2', { ...ADMIN, ...conditional })).status, 304)
    t.equal((await shop.get('/admin/users/2', conditional)).status, 401)
  })

  await t.test('a write through the app is seen at once', async (t) => {
    t.strictSame(await shop.names(), thrice('Mara Stone'))
    t.ok(await hitIn('memory', shop, '/catalog', { cookie: 'a=b' }))
    t.equal((await shop.put('/admin/users/1', { name: 'Nobody' }, {})).status, 401)
    await shop.put('/admin/users/1', { name: 'Mara Vale' })
    t.strictSame(await shop.names(), thrice('Mara Vale'))

    t.strictSame(await shop.prices(), [48000, 43200, 36000, 48000])
    await shop.put('/admin/products/1', { cents: 1000 })
    t.strictSame(await shop.prices(), [1000, 900, 750, 1000])
  })

  await t.test('a write from outside is followed, in each table', async (t) => {
    const reviews = async () => (await shop.get('/catalog/3')).json.reviews
    t.strictSame(await reviews(), [])
    await outsider.query(`
      INSERT INTO shop.reviews VALUES (3, 1, 2, 'It sheds.');
      UPDATE shop.tenants SET percent_off = 50 WHERE id = 'acme';
      UPDATE shop.users SET name = 'Mara Frost' WHERE id = 1`)
    t.ok(await becomes(reviews, [{ stars: 2, text: 'It sheds.' }]))
    t.ok(await becomes(shop.prices, [1000, 500, 750, 1000]))
    t.ok(await becomes(shop.names, thrice('Mara Frost')))
  })

  await t.test('bad requests are refused', async (t) => {
    const statuses = async (requests) => (await Promise.all(requests)).map(({ status }) => status)
    t.strictSame(await statuses([
      shop.get('/users/9'),
      shop.get('/catalog/9'),
      shop.put('/admin/users/9', { name: 'X' }),
      shop.get('/products/1/price', { 'x-tenant': 'nobody' })
    ]), [404, 404, 404, 404])
    t.strictSame(await statuses([
      shop.get('/users/x'),
      shop.put('/admin/users/1', { name: 'a\0b' }),
      shop.get('/products/1/price'),
      shop.get('/products/1/price', { 'x-tenant': '../x' })
    ]), [400, 400, 400, 400])
  })

  await t.test('a start that cannot work says why', async (t) => {
    const mistakes = [
      [{ PORT: new URL(shop.url).port }, /is taken/],
      [{ PORT: 'http' }, /PORT is "http"; expected a number/],
      [{ DATABASE_URL: postgres.urlOf({ database: 'absent' }) }, /DATABASE_URL cannot be used: .*"absent"/]
    ]
    for (const [env, advice] of mistakes) {
      const second = launch(process.execPath, [SERVER], { env: { DATABASE_URL, ...env } })
      t.equal(await second.ended, 1)
      t.match(second.output, advice)
    }
  })

  t.equal(await shop.stop('SIGINT'), 0, 'exits by itself')
})

t.test('as two instances that start together, on one Redis', async (t) => {
  const redis = await startRedis(t)
  const { DATABASE_URL, outsider } = await newDatabase()
  const env = { DATABASE_URL, REDIS_URL: redis.url }
  const [one, two] = await Promise.all([openShop(t, env), openShop(t, env)])

  let visit = 0
  t.ok(await eventually(async () => {
    const path = `/catalog?visit=${visit++}`
    await one.get(path)
    return /hit.*detail=redis/.test((await two.get(path)).cache)
  }), 'a page that one has made serves the other')
  t.ok(await hitIn('redis', two, '/admin/users/1', ADMIN), 'the admin context has no memory layer')

  for (const shop of [one, two]) await Promise.all([shop.names(), shop.prices()])
  await one.put('/admin/users/1', { name: 'Mara Stone' })
  t.strictSame(await one.names(), thrice('Mara Stone'), 'fresh at once where it was written')
  t.ok(await becomes(two.names, thrice('Mara Stone')), 'and then on the other instance')

  await outsider.query('UPDATE shop.products SET cents = 1000 WHERE id = 1')
  for (const shop of [one, two]) t.ok(await becomes(shop.prices, [1000, 900, 750, 1000]))

  t.equal(await one.stop('SIGTERM'), 0, 'exits by itself')
  await redis.stop()
  await two.put('/admin/users/1', { name: 'Mara Vale' })
  t.strictSame(await two.names(), thrice('Mara Vale'), 'serves without Redis')
  t.equal(await two.stop('SIGTERM'), 0, 'and exits without it')
})
