import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../../support/markdown.mjs'
import { checkFirstApp, FIRST_APP } from './consumer.mjs'
import { installBeside, passes, runTests, versionsOf } from './neighbours.mjs'

t.setTimeout(600_000)

const project = await installBeside(t, ['fastify@5.0.0', 'awilix@12', '@fastify/awilix@7'])

function write (name, code) {
  writeFileSync(join(project, name), code)
  return join(project, name)
}

t.test("the app's Fastify, awilix and @fastify/awilix are the only copies", async (t) => {
  t.same(versionsOf(project, 'fastify'), ['5.0.0'])
  t.match(versionsOf(project, 'awilix').join(), /^12\.[\d.]+$/)
  t.match(versionsOf(project, '@fastify/awilix').join(), /^7\.[\d.]+$/)
})

t.test("the README's app runs beside them", (t) => checkFirstApp(t, write('app.mjs', FIRST_APP)))

t.test('an app that is typed with them compiles and runs', async (t) => {
  write('typed.mts', `
    import assert from 'node:assert/strict'
    import { fastifyAwilixPlugin, type Cradle } from '@fastify/awilix'
    import { asValue, createContainer, type AwilixContainer } from 'awilix'
    import Fastify from 'fastify'
    import { ascPlugin, type Cache } from 'fastify-asc'

    declare module '@fastify/awilix' {
      interface Cradle { greeting: string, userCache: Cache<number, string> }
    }

    const container = createContainer<Cradle>({ strict: true }).register({ greeting: asValue('Hello') })
    const app = Fastify()
    await app.register(fastifyAwilixPlugin, { container })
    await app.register(ascPlugin, {
      container,
      caches: { userCache: { get: (id, { cradle }) => cradle.greeting + id.toFixed(1) } }
    })
    app.get('/', async (request, reply) => {
      const scope: AwilixContainer<Cradle> = request.diScope
      const text: string = await reply.cachedGet('userCache', 7)
      return text + await scope.resolve('userCache').get(8)
    })
    // @ts-expect-error: the key is a number
    await app.asc.cache('userCache').has('7')
    assert.equal((await app.inject('/')).body, 'Hello7.0Hello8.0')
  `)
  const options = ['--strict', '--module', 'node16', '--target', 'es2023', '--types', 'node']
  const typeRoots = ['--typeRoots', join(ROOT, 'node_modules/@types')]
  const compile = [join(ROOT, 'node_modules/.bin/tsc'), ...options, ...typeRoots, 'typed.mts']
  await passes(t, 'it compiles, with skipLibCheck off', process.execPath, compile, project)
  await passes(t, 'it runs', process.execPath, ['typed.mjs'], project)
})

t.test('the tests pass there', (t) => runTests(t, project, process.execPath))
