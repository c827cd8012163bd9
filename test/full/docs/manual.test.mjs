// Runs or compiles every code block of the manual, and follows its links.
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { errorCodes } from 'fastify-asc'
import t from 'tap'
import ts from 'typescript'
import { blocksOf, pagesIn, proseOf, read, ROOT } from '../../support/markdown.mjs'
import { launch, scratch } from '../../support/process.mjs'
import { startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)

const pages = ['README.md', ...pagesIn('docs')]
/** The blocks of these pages make up whole apps, which the other tests here and in test/full/package run. */
const APPS = ['README.md', 'docs/guide.md', 'docs/recipes.md']
const blocks = pages.filter((page) => !APPS.includes(page)).flatMap(blocksOf)
const inLanguage = (wanted) => blocks.filter(({ language }) => language === wanted)

// Blocks lie where their page does, in a stand-in for the checkout that has this package installed.
const outer = scratch(t)
const project = join(outer, 'project')
mkdirSync(join(project, 'node_modules'), { recursive: true })
symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'))
symlinkSync(ROOT, join(project, 'node_modules/fastify-asc'))
symlinkSync(join(ROOT, 'examples'), join(project, 'examples'))

function write ({ page, line, language, code }) {
  const file = join(project, `${page}-${line}.m${language}`)
  mkdirSync(dirname(file), { recursive: true })
  writeFileSync(file, code)
  return file
}

t.test('no block escapes under another language', async (t) => {
  const others = blocks.filter(({ language }) => !['js', 'ts', 'text', 'sh', 'http', 'diff'].includes(language))
  t.strictSame(others.map(({ place }) => place), [])
  t.ok(inLanguage('js').length > 0 && inLanguage('ts').length > 0)
})

t.test('each js block runs and exits by itself', async (t) => {
  const redis = await startRedis(t)
  const client = redis.client()
  for (const block of inLanguage('js')) {
    await client.flushall()
    const program = launch(process.execPath, [write(block)], {
      cwd: project,
      env: { REDIS_URL: redis.url, PORT: '0' },
      timeout: 60_000
    })
    t.equal(await program.ended, 0, block.place, { output: program.output })
  }
})

t.test('each ts block compiles', async (t) => {
  const options = {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.Node16,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')]
  }
  const host = ts.createCompilerHost(options)
  const { getSourceFile } = host
  const parsed = new Map()
  host.getSourceFile = (file, ...rest) => parsed.get(file) ?? parsed.set(file, getSourceFile(file, ...rest)).get(file)

  // An augmentation holds for a whole program, so a block with one gets its own.
  const augmenting = inLanguage('ts').filter(({ code }) => /declare (module|global)/.test(code))
  const plain = inLanguage('ts').filter((block) => !augmenting.includes(block))
  for (const group of [plain, ...augmenting.map((block) => [block])]) {
    const files = group.map(write)
    const program = ts.createProgram(files, options, host)
    group.forEach(({ place }, index) => {
      const diagnostics = ts.getPreEmitDiagnostics(program, program.getSourceFile(files[index]))
      t.equal(ts.formatDiagnostics(diagnostics, host), '', place)
    })
  }
})

function anchorsOf (page) {
  return Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, heading]) => {
    return heading.toLowerCase().replace(/[^\p{L}\d _-]/gu, '').replaceAll(' ', '-')
  })
}

t.test('relative links resolve', async (t) => {
  for (const page of [...pages, ...pagesIn('examples')]) {
    const prose = proseOf(page).replace(/`[^`\n]*`/g, '')
    const links = Array.from(prose.matchAll(/\]\((?![a-z]+:)([^)\s]+)\)/g), ([, link]) => link)
    t.strictSame(links.filter((link) => {
      const [path, anchor] = link.split('#')
      const target = path === '' ? page : join(dirname(page), path)
      return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
    }), [], page)
  }
})

t.test('the error codes in the manual are those of the package', async (t) => {
  const codesIn = (text) => [...new Set(text.match(/ASC_ERR_[A-Z_]+/g))].sort()
  t.strictSame(codesIn(proseOf('docs/errors.md')), Object.keys(errorCodes).sort())
  t.strictSame(codesIn(pages.map(read).join()).filter((code) => !(code in errorCodes)), [])
})
