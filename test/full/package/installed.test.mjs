// The package as npm packs it, installed with only Fastify beside it.
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../../support/markdown.mjs'
import { launch, run, scratch } from '../../support/process.mjs'
import { checkFirstApp, copySources, FIRST_APP, install } from './consumer.mjs'

t.setTimeout(600_000)

const folder = scratch(t)
const sources = copySources(join(folder, 'sources'))
symlinkSync(join(ROOT, 'node_modules'), join(sources, 'node_modules'))
mkdirSync(join(sources, 'dist/lib'), { recursive: true })
writeFileSync(join(sources, 'dist/lib/left-over.js'), '')
await run('npm', ['pack', '--pack-destination', folder], { cwd: sources })
const tarball = join(folder, readdirSync(folder).find((file) => file.endsWith('.tgz')))
const project = await install(join(folder, 'project'), tarball)

function write (name, code) {
  writeFileSync(join(project, name), code)
  return join(project, name)
}

async function tool (t, name, args) {
  const program = launch(process.execPath, [join(ROOT, 'node_modules/.bin', name), ...args], { cwd: project })
  t.equal(await program.ended, 0, `${name} passes`, { output: program.output.replace(/^\/.*\n/gm, '') })
  return program.output
}

/** CommonJS has no `await` at the top. */
function inFunction (code) {
  const imports = /^import .*\n/gm
  return `${code.match(imports).join('')}async function main () {${code.replace(imports, '')}}\nmain()\n`
}

t.test('it holds the build and the manual', async (t) => {
  const installed = join(project, 'node_modules/fastify-asc')
  t.strictSame(readdirSync(installed).filter((name) => name !== 'node_modules').sort(), [
    'LICENSE', 'README.md', 'dist', 'docs', 'package.json'
  ])
  const built = readdirSync(join(installed, 'dist'), { recursive: true })
  t.strictSame(built.filter((file) => /left-over|\.tst\.|tsbuildinfo/.test(file)), [])
})

t.test("the README's app runs as an ES module", (t) => checkFirstApp(t, write('app.mjs', FIRST_APP)))

t.test('and as CommonJS', (t) => {
  const code = inFunction(FIRST_APP).replace(/^import (.*) from (.*)/gm, 'const $1 = require($2)')
  return checkFirstApp(t, write('app.cjs', code))
})

t.test('import and require give the same things at each entry point', async (t) => {
  const output = await run(process.execPath, [write('entries.mjs', `
    import assert from 'node:assert/strict'
    import { createRequire } from 'node:module'
    import * as main from 'fastify-asc'
    import ASC from 'fastify-asc/asc'
    import { postgresChanges } from 'fastify-asc/postgres'
    import { storeContract } from 'fastify-asc/testing'
    const require = createRequire(import.meta.url)
    assert.deepEqual({ ...require('fastify-asc') }, { ...main })
    assert.equal(main.default, main.ascPlugin)
    assert.equal(require('fastify-asc/asc'), ASC)
    assert.equal(require('fastify-asc/testing').storeContract, storeContract)
    assert.deepEqual({ ...require('fastify-asc/postgres') }, { postgresChanges })
    assert.throws(() => require.resolve('pg'), { code: 'MODULE_NOT_FOUND' })
    assert.match(postgresChanges({ client: { query () {} }, tables: { users: ['id'] } }).sql, /create .*trigger/i)
    assert.throws(() => require('fastify-asc/dist/lib/cache/engine.js'), { code: 'ERR_PACKAGE_PATH_NOT_EXPORTED' })
    console.log(JSON.stringify({
      names: Object.keys(main),
      value: await new ASC({ get: async (key) => key * 2 }).get(21),
      hasCases: storeContract(() => main.memoryLayer()).length > 0,
      loadedRedis: Object.keys(require.cache).some((file) => file.includes('ioredis'))
    }))
  `)])
  t.strictSame(JSON.parse(output), {
    names: [
      'aroundTransaction', 'ascPlugin', 'createCache', 'default', 'errorCodes', 'fromAbstractCache', 'memoryLayer',
      'redisLayer', 'toAbstractCache'
    ],
    value: 42,
    hasCases: true,
    loadedRedis: false
  })
})

t.test('it compiles with skipLibCheck off', async (t) => {
  // Only the types that Fastify and `strict` ask of any app are added.
  const typed = FIRST_APP
    .replace('(id) =>', '(id: string) =>')
    .replace('app.get(', 'app.get<{ Params: { id: string } }>(')
  const entries = `
    import plugin, { aroundTransaction, createCache } from 'fastify-asc'
    import ASC from 'fastify-asc/asc'
    import { postgresChanges } from 'fastify-asc/postgres'
    import { storeContract } from 'fastify-asc/testing'
    import Fastify from 'fastify'
    export const app = Fastify().register(plugin)
    export const responses = app.asc.responses
    export const all = app.asc.all
    export const changes = postgresChanges({ client: { query: async () => ({ rows: [] }) }, tables: { users: ['id'] } })
    export const cache = createCache({ name: 'n', get: (id: number) => id, changes, follows: { users: 'id' } })
    export const result = aroundTransaction(() => cache.peek(1))
    export const old = new ASC({ get: async (key: string) => key })
    export const contract = storeContract
  `
  const files = [
    write('typed.mts', typed),
    write('typed.cts', inFunction(typed)),
    write('faces.mts', entries),
    write('faces.cts', entries)
  ]
  write('tsconfig.json', JSON.stringify({
    files,
    compilerOptions: {
      strict: true,
      skipLibCheck: false,
      declaration: true,
      module: 'node16',
      target: 'es2022',
      lib: ['es2023'],
      outDir: 'built',
      types: ['node'],
      typeRoots: [join(ROOT, 'node_modules/@types')]
    }
  }))
  const listed = await tool(t, 'tsc', ['--listFiles'])
  const read = listed.split('\n').filter((file) => file.includes('/node_modules/fastify-asc/'))
  t.ok(read.some((file) => file.endsWith('/index.d.mts')))
  t.strictSame(
    read.filter((file) => /\/(engine|handle|flights|policy|tier|request-state)\.d\.ts$/.test(file)),
    [],
    'the public declarations reach no internals'
  )
  await t.test('and the output runs', (t) => checkFirstApp(t, join(project, 'built/typed.cjs')))
})

t.test('publint and attw find nothing', async (t) => {
  await tool(t, 'publint', ['run', tarball, '--strict'])
  await tool(t, 'attw', [tarball, '--no-definitely-typed'])
})
