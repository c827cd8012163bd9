// The boot check, on copies of Fastify that each lack one private field.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, relative } from 'node:path'
import t from 'tap'
import { ascPlugin } from 'fastify-asc'
import { scratch } from '../support/process.mjs'

const require = createRequire(import.meta.url)
const FASTIFY = dirname(require.resolve('fastify'))

/** Taken from the source, so that a field which is added there without a check fails here. */
function fieldsInUse () {
  const source = readFileSync(new URL('../../dist/lib/http/internals.js', import.meta.url), 'utf8')
  const symbols = readFileSync(join(FASTIFY, 'lib/symbols.js'), 'utf8')
  return [...new Set(source.match(/'fastify\.[\w.]+'/g))].filter((quoted) => symbols.includes(quoted))
}

function editedFastify (t, file, edit) {
  const folder = scratch(t)
  symlinkSync(dirname(FASTIFY), join(folder, 'node_modules'))
  const copy = join(folder, 'fastify')
  const isNeeded = (path) => /^($|lib|node_modules|fastify\.js|package\.json)/.test(relative(FASTIFY, path))
  cpSync(FASTIFY, copy, { recursive: true, filter: isNeeded })
  writeFileSync(join(copy, file), edit(readFileSync(join(copy, file), 'utf8')))
  const app = require(copy)()
  t.teardown(() => app.close())
  return app
}

t.test('another copy of Fastify will do', async (t) => {
  const app = editedFastify(t, 'lib/symbols.js', (source) => source)
  await app.register(ascPlugin)
  app.get('/', { config: { asc: { response: true } } }, async () => 'page')
  await app.inject('/')
  t.match((await app.inject('/')).headers['cache-status'], 'hit')
})

t.test('one without a private field stops the boot, which names it', async (t) => {
  const fields = fieldsInUse()
  t.ok(fields.length >= 8)
  for (const quoted of fields) {
    const app = editedFastify(t, 'lib/symbols.js', (source) => source.replace(quoted, "'renamed'"))
    await t.rejects(app.register(ascPlugin).ready(), { code: 'ASC_ERR_REGISTRATION', message: quoted.slice(1, -1) })
  }
})

t.test("so does one whose routes' contexts have another shape", async (t) => {
  const app = editedFastify(t, 'lib/context.js', (source) => source.replace('this.onError =', 'this.onFailure ='))
  await t.rejects(app.register(ascPlugin).ready(), { code: 'ASC_ERR_REGISTRATION', message: '"onError"' })
})
