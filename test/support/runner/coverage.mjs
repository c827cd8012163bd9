// Coverage of lib/. The tests run the built package, and its source maps lead back.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ROOT } from '../markdown.mjs'

const LEAST_PERCENT = { statements: 95, lines: 95, functions: 95, branches: 90 }
const BUILT = join(ROOT, 'dist/lib')

/** Nothing loads these, and they have nothing to run. */
function filesOfTypesOnly () {
  const isEmpty = (file) => /^"use strict";\n(\/\/.*\n)*.*__esModule.*\n\/\/# .*\s*$/.test(readFileSync(file, 'utf8'))
  const files = readdirSync(BUILT, { recursive: true }).filter((name) => name.endsWith('.js'))
  return files.filter((name) => isEmpty(join(BUILT, name))).map((name) => `**/dist/lib/${name}`)
}

export class Coverage {
  #folder = mkdtempSync(join(tmpdir(), 'asc-coverage-'))

  /** What makes a test's process record its coverage. */
  launchOptions = {
    args: ['--require', fileURLToPath(new URL('record-coverage.cjs', import.meta.url))],
    env: { ASC_COVERAGE_FOLDER: this.#folder }
  }

  constructor () {
    process.on('exit', () => rmSync(this.#folder, { recursive: true, force: true }))
  }

  /** Prints the files that are not fully covered, writes coverage/index.html, and returns what falls short. */
  async report () {
    const { Report } = await import('c8')
    const report = Report({
      tempDirectory: this.#folder,
      reportsDirectory: join(ROOT, 'coverage'),
      reporter: ['text', 'html'],
      skipFull: true,
      // A file that no test loads counts too.
      all: true,
      src: [BUILT],
      include: ['**/dist/lib/**'],
      exclude: filesOfTypesOnly(),
      extension: ['.js', '.mjs'],
      allowExternal: true
    })
    await report.run()
    const summary = (await report.getCoverageMapFromAllCoverageFiles()).getCoverageSummary()
    return Object.entries(LEAST_PERCENT)
      .filter(([kind, least]) => !(summary[kind].pct >= least))
      .map(([kind, least]) => `coverage of ${kind} is ${summary[kind].pct}%, below ${least}%`)
  }
}
