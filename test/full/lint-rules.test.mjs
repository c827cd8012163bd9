import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ESLint } from 'eslint'
import t from 'tap'
import { ROOT } from '../support/markdown.mjs'
import { scratch } from '../support/process.mjs'
import rules from '../support/lint-rules.mjs'

const eslint = new ESLint({ cwd: ROOT })

async function circlesIn (t, files) {
  const cwd = scratch(t)
  for (const [name, code] of Object.entries(files)) writeFileSync(join(cwd, name), code)
  const { languageOptions: { parser } } = await eslint.calculateConfigForFile('lib/index.ts')
  const overrideConfig = {
    files: ['*.ts'],
    languageOptions: { parser },
    plugins: { local: rules },
    rules: { 'local/no-import-circles': 'error' }
  }
  const results = await new ESLint({ cwd, overrideConfigFile: true, overrideConfig }).lintFiles('a.ts')
  return results[0].messages.map(({ line, message }) => `${line}: ${message}`)
}

t.test('a circle is found through imports, type imports, exports and inline types', async (t) => {
  t.strictSame(await circlesIn(t, {
    'a.ts': "import './leaf.js'\nimport { b } from './b.js'",
    'b.ts': "import type { C } from './c.js'",
    'c.ts': "export * from './d.js'",
    'd.ts': "export type D = import('./a.js').A",
    'leaf.ts': ''
  }), ['2: This import closes a circle: b.ts -> c.ts -> d.ts -> a.ts'])
})

t.test('two ways to one file are no circle, and nor is a comment', async (t) => {
  t.strictSame(await circlesIn(t, {
    'a.ts': "import './b.js'\nimport './c.js'",
    'b.ts': "import './c.js'",
    'c.ts': "// import './a.js'"
  }), [])
})

t.test("the project's settings find a circle in lib/, and a long line anywhere", async (t) => {
  const broken = async (code, filePath) => {
    const [{ messages }] = await eslint.lintText(code, { filePath })
    return messages.map(({ ruleId }) => ruleId)
  }
  t.strictSame(await broken("import './index.js'\n", 'lib/assemble.ts'), ['local/no-import-circles'])
  const line = (columns) => `console.log('${'x'.repeat(columns - 15)}')\n`
  t.strictSame(await broken(line(120), 'test/any.mjs'), [])
  t.strictSame(await broken(line(121), 'test/any.mjs'), ['@stylistic/max-len'])
})
