// The package beside the oldest and the newest neighbours that it allows, each really installed.
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../../support/markdown.mjs'
import { launch, run, scratch } from '../../support/process.mjs'
import { node24 } from '../../support/runner/node24.mjs'
import { checkFirstApp, FIRST_APP, install } from './consumer.mjs'

t.setTimeout(600_000)

const OLDEST = ['fastify@5.0.0', 'awilix@12', '@fastify/awilix@7']
const NEWEST = ['fastify@6.0.0-alpha.4']

const folder = scratch(t)
const tarball = await packTheBuild()
const oldest = await install(join(folder, 'oldest'), tarball, OLDEST)
const newest = await install(join(folder, 'newest'), tarball, NEWEST)

/** installed.test.mjs tests the packing itself. */
async function packTheBuild () {
  const built = join(folder, 'built')
  cpSync(join(ROOT, 'dist'), join(built, 'dist'), { recursive: true })
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  writeFileSync(join(built, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
  await run('npm', ['pack', '--pack-destination', folder], { cwd: built })
  return join(folder, readdirSync(folder).find((file) => file.endsWith('.tgz')))
}

function write (project, name, code) {
  writeFileSync(join(project, name), code)
  return join(project, name)
}

/** Every copy of a package in the project, by its version. */
function versionsOf (project, name) {
  const { packages } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8'))
  const copies = Object.entries(packages).filter(([path]) => path.endsWith(`node_modules/${name}`))
  return copies.map(([, { version }]) => version)
}

async function passes (t, what, node, args, cwd) {
  const program = launch(node, args, { cwd, env: { TAP_TIMEOUT: '300' } })
  t.equal(await program.ended, 0, what, { output: program.output })
}

/** Runs a copy of the tests in the project. What it has not installed, such as tap, comes from the checkout. */
async function runTests (t, project, node, folders) {
  cpSync(join(ROOT, 'test'), join(project, 'test'), { recursive: true })
  symlinkSync(join(project, 'node_modules/fastify-asc/dist'), join(project, 'dist'))
  symlinkSync(join(ROOT, 'node_modules/.cache'), join(project, 'node_modules/.cache'))
  const names = readdirSync(join(project, 'test'), { recursive: true }).map((name) => `test/${name}`)
  const files = names.filter((name) => name.endsWith('.test.mjs') && folders.some((one) => name.startsWith(one)))
  t.ok(files.length > 10)
  for (const file of files) await passes(t, file, node, [file], project)
}

t.test("the app's awilix and @fastify/awilix are the only copies", async (t) => {
  t.match(versionsOf(oldest, 'awilix').join(), /^12\.[\d.]+$/)
  t.match(versionsOf(oldest, '@fastify/awilix').join(), /^7\.[\d.]+$/)
  t.same([versionsOf(oldest, 'fastify'), versionsOf(newest, 'fastify')], [['5.0.0'], ['6.0.0-alpha.4']])
})

t.test("the README's app runs beside them", (t) => checkFirstApp(t, write(oldest, 'app.mjs', FIRST_APP)))

t.test('an app that is typed with them compiles and runs', async (t) => {
  write(oldest, 'typed.mts', `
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
  await passes(t, 'it compiles, with skipLibCheck off', process.execPath, compile, oldest)
  await passes(t, 'it runs', process.execPath, ['typed.mjs'], oldest)
})

t.test('the tests of HTTP and of the plugin', async (t) => {
  // Only now, so that the tests above cannot have found a package here that the install lacks.
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
  const newestNode = node24()
  const folders = ['test/http/', 'test/plugin/']
  await t.test('on the oldest Fastify 5', (t) => runTests(t, oldest, process.execPath, folders))
  await t.test('on the newest Fastify 6', (t) => runTests(t, newest, newestNode, folders))
})
