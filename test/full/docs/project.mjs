// A reader's project: a folder outside the checkout, with this package and the tests' packages installed.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { eventually } from '../../support/helpers.mjs'
import { ROOT } from '../../support/markdown.mjs'
import { ask, launch, scratch } from '../../support/process.mjs'
import { PATIENT } from '../../support/redis.mjs'

/** The file that a code block names in its first line. */
export const fileOf = ({ code }) => /^\/\/ (\S+\.mjs)\n/.exec(code)?.[1]

export function openProject (t) {
  const outer = scratch(t)
  const folder = join(outer, 'project')
  mkdirSync(join(folder, 'node_modules'), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'))
  symlinkSync(ROOT, join(folder, 'node_modules/fastify-asc'))

  /** Writes the code as it stands, but with limits on Redis that a busy machine does not trip. */
  function write (name, code) {
    const file = join(folder, name)
    mkdirSync(dirname(file), { recursive: true })
    writeFileSync(file, code.replace('redisLayer({', `redisLayer({ ...${JSON.stringify(PATIENT)},`))
    return file
  }

  /** Starts an app, and resolves to its process once it listens. */
  async function serve (name, env) {
    const program = launch(process.execPath, [name], { cwd: folder, env })
    const stop = () => program.child.kill('SIGKILL') && program.ended
    t.teardown(async () => { await stop() })
    await eventually(() => {
      if (program.child.exitCode !== null) throw new Error(program.output)
      return ask(`http://127.0.0.1:${env.PORT}/`).catch(() => undefined)
    }, 120_000)
    return Object.assign(program, { stop })
  }

  return { folder, write, serve }
}
