// Gives the server and the load generator a core each, where Linux's taskset can.
import { spawnSync } from 'node:child_process'

function allowedCores () {
  const { status, stdout } = spawnSync('taskset', ['-cp', String(process.pid)], { encoding: 'utf8' })
  if (status !== 0) return []
  return stdout.split(':').at(-1).split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number)
    return Array.from({ length: last - first + 1 }, (_, index) => first + index)
  })
}

const cores = allowedCores()
const CORE_OF = { server: cores[0], client: cores.at(-1) }

export const canPin = cores.length >= 2

/** A command line that runs on the core of `role`, or anywhere if there is no role. */
export function pinned (role, commandLine) {
  return canPin && role !== undefined ? ['taskset', '-c', String(CORE_OF[role]), ...commandLine] : commandLine
}
