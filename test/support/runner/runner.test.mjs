import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { eventually } from '../helpers.mjs'
import { ROOT } from '../markdown.mjs'
import { launch, scratch } from '../process.mjs'

const TAP = `import t from '${import.meta.resolve('tap')}'\n`

function hasEnded (pid) {
  try {
    process.kill(pid, 0)
    // Where no init process collects orphans, a killed one stays listed as a zombie.
    return process.platform === 'linux' && /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return true
  }
}

t.test('the runner fails whatever did not plainly pass, and ends what a file left running', async (t) => {
  const folder = scratch(t)
  const pidFile = join(folder, 'pid')
  const files = {
    fails: TAP + "t.test('outer', async (t) => { t.pass(); t.equal('left', 'right', 'inner') })",
    skips: TAP + "t.pass(); t.skip('later')",
    silent: '',
    crashes: "throw new Error('at the top')",
    leaves: TAP + `
      import { spawn } from 'node:child_process'
      import { writeFileSync } from 'node:fs'
      const child = spawn('sleep', ['600'], { stdio: 'inherit' })
      child.unref()
      writeFileSync(${JSON.stringify(pidFile)}, String(child.pid))
      t.pass()`
  }
  for (const [name, code] of Object.entries(files)) writeFileSync(join(folder, `${name}.test.mjs`), code)

  const runner = launch(process.execPath, [join(ROOT, 'test/support/run.mjs'), folder])
  t.equal(await runner.ended, 1)
  t.match(runner.output, /\n3 passed, 4 failed\n$/)
  t.strictSame(runner.output.match(/(?<=^FAILED .*)\w+(?=\.test)/gm).sort(), ['crashes', 'fails', 'silent', 'skips'])
  t.match(runner.output, /# Subtest: outer\n +not ok 2 - inner\n[^]*-right\n +\+left/)
  t.match(runner.output, /Error: at the top/)

  t.ok(await eventually(() => hasEnded(Number(readFileSync(pidFile, 'utf8')))))
})
