// Runs some of the tests on Valkey and on the oldest Redis that the layer supports, where this machine can get them.
import { execFile, execFileSync, spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import t from 'tap'
import { keptFolder, onPath } from '../../support/debian.mjs'
import { ROOT } from '../../support/markdown.mjs'
import { redisBinary } from '../../support/redis-binary.mjs'

t.setTimeout(600_000)
const EVERYWHERE = ['test/fleet/stores.test.mjs', 'test/layers/redis/refusals.test.mjs']

/** A program from conda-forge, or `undefined` on a machine without micromamba or without a way to it. */
function fromCondaForge (program, version = '') {
  if (onPath('micromamba').length === 0) return undefined
  try {
    const folder = keptFolder(`conda-${program}${version}`, (work) => {
      const target = join(work, 'root')
      const wanted = version === '' ? program : `${program}=${version}`
      const create = ['create', '--quiet', '--yes', '--prefix', target, '--channel', 'conda-forge', wanted]
      execFileSync('micromamba', create, { stdio: 'pipe', timeout: 120_000 })
      return target
    })
    return join(folder, 'bin', program)
  } catch {
    return undefined
  }
}

/** The environment in which the tests take this program for their redis-server. */
function environmentFor (t, program) {
  const folder = mkdtempSync(join(tmpdir(), 'asc-server-'))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  symlinkSync(program, join(folder, 'redis-server'))
  return { ...process.env, PATH: folder + delimiter + process.env.PATH }
}

function passes (file, env) {
  return new Promise((resolve) => {
    execFile(process.execPath, ['test/support/run.mjs', file], { cwd: ROOT, env }, (error, stdout) => {
      resolve({ passed: error === null, stdout })
    })
  })
}

const SERVERS = {
  Valkey: [onPath('valkey-server')[0] ?? fromCondaForge('valkey-server'), 'test/fleet/server.test.mjs'],
  'Redis 6.2': [fromCondaForge('redis-server', '6.2'), 'test/layers/redis/client.test.mjs']
}

const { command, env } = redisBinary()
t.match(spawnSync(command, ['--version'], { env, encoding: 'utf8' }).stdout, /server v=\d/, 'the usual server runs')

for (const [name, [program, ...files]] of Object.entries(SERVERS)) {
  if (program === undefined || spawnSync(program, ['--version']).status !== 0) {
    t.comment(`${name} is not on this machine, and micromamba did not supply it`)
    continue
  }
  await t.test(name, { timeout: 400_000 }, async (t) => {
    const env = environmentFor(t, program)
    for (const file of [...EVERYWHERE, ...files]) {
      const { passed, stdout } = await passes(file, env)
      t.ok(passed, file, { stdout })
    }
  })
}
