import t from 'tap'
import { node24 } from '../../support/runner/node24.mjs'
import { installBeside, runTests, versionsOf } from './neighbours.mjs'

t.setTimeout(600_000)

const VERSION = '6.0.0-alpha.4'
const project = await installBeside(t, [`fastify@${VERSION}`])

t.test("the app's Fastify 6 is the only copy", async (t) => {
  t.same(versionsOf(project, 'fastify'), [VERSION])
})

t.test('the tests pass there', (t) => runTests(t, project, node24()))
