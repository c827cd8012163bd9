// Builds the app of docs/recipes.md from its code blocks, on a real PostgreSQL, and checks what each recipe claims.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { gate } from '../../support/helpers.mjs'
import { blocksOf } from '../../support/markdown.mjs'
import { startPostgres } from '../../support/postgres.mjs'
import { run } from '../../support/process.mjs'
import { startRedis } from '../../support/redis.mjs'
import { fileOf, openProject } from './project.mjs'

t.setTimeout(600_000)

const project = openProject(t)
const models = blocksOf('docs/guide.md').find((block) => fileOf(block) === 'db.mjs')
for (const block of [models, ...blocksOf('docs/recipes.md')]) project.write(fileOf(block), block.code)

const postgres = await startPostgres(t)
const DATABASE_URL = process.env.DATABASE_URL = postgres.url
const load = (name) => import(pathToFileURL(join(project.folder, name)))
const [{ db, Product }, { buildApp }, { startSale }] = await Promise.all(['db.mjs', 'app.mjs', 'sale.mjs'].map(load))
t.teardown(() => db.close())

let queries = 0
Product.beforeFind(() => { queries++ })

async function queriesOf (work) {
  const before = queries
  await work()
  return queries - before
}

async function open (t, url) {
  const app = await buildApp(url)
  t.teardown(() => app.close())
  const products = app.diContainer.resolve('products')
  app.get('/page', { config: { asc: { response: true } } }, async () => String((await products.find(1)).cents))
  await app.ready()
  return { app, products }
}

t.test('a page that calls the repository goes with the product', async (t) => {
  const { app, products } = await open(t)
  t.equal((await app.inject('/page')).body, '48000')
  t.match((await app.inject('/page')).headers['cache-status'], 'hit')
  await products.reprice('1', 100)
  t.equal((await app.inject('/page')).body, '100')
})

t.test('a reader during a transaction does not bring the old row back', async (t) => {
  const { products } = await open(t)
  const [written, hasRead] = [gate(), gate()]
  const pausing = {
    async reprice (...args) {
      await products.reprice(...args)
      written.open()
      await hasRead
    }
  }
  const sale = startSale(pausing, [[2, 200]])
  await written
  t.equal((await products.find(2)).cents, 9500)
  hasRead.open()
  await sale
  t.equal((await products.find(2)).cents, 200)
})

t.test('tenants that ask in one turn get their own rows', async (t) => {
  const { app } = await open(t)
  const requests = ['acme.example', 'globex.example'].flatMap((host) => {
    return [1, 2].map((id) => ({ url: `/own/${id}`, headers: { host } }))
  })
  for (const round of ['cold', 'warm']) {
    const responses = await Promise.all(requests.map((request) => app.inject(request)))
    t.strictSame(responses.map((response) => response.json().title ?? response.statusCode), [
      'Desk', 404, 404, 'Lamp'
    ], round)
  }
})

t.test('the fields of a GraphQL query become one SQL query', async (t) => {
  const { app } = await open(t)
  await app.asc.all.clearAll()
  const query = '{ a: product(id: 2) { title } b: product(id: 9) { title } c: product(id: 1) { title } }'
  t.equal(await queriesOf(async () => {
    const response = await app.inject({ method: 'POST', url: '/graphql', body: { query } })
    t.strictSame(response.json(), { data: { a: { title: 'Lamp' }, b: null, c: { title: 'Desk' } } })
  }), 1)
})

t.test('the first instance warms Redis, and the second starts from it', async (t) => {
  const { url } = await startRedis(t)
  t.equal(await queriesOf(() => open(t, url)), 1)
  t.equal(await queriesOf(async () => {
    const { products } = await open(t, url)
    t.equal((await products.find(1)).title, 'Desk')
  }), 0)
})

t.test("the recipe's own test passes", async (t) => {
  const args = ['--test-reporter=tap', 'app.test.mjs']
  t.match(await run(process.execPath, args, { cwd: project.folder, env: { DATABASE_URL } }), /^# pass 1$/m)
})
