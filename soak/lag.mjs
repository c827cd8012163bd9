// Invalidation lag: from the call of `clear` in one process to its arrival in each of the others, on an idle Redis.
import { fork } from 'node:child_process'
import { subscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import * as asc from 'fastify-asc'
import { layersOf } from '../test/support/recipe.mjs'
import { time } from './history.mjs'

const FILE = fileURLToPath(import.meta.url)

async function open (recipe) {
  const cache = asc.createCache({ name: 'lag', layers: ['memory', ...layersOf(asc, recipe)] })
  await cache.has('started')
  return cache
}

/** Returns the lags in milliseconds, in rising order. Each key is the time at which it is cleared. */
export async function measureLag (recipe, listeners, clears) {
  const children = Array.from({ length: listeners }, () => fork(FILE, [JSON.stringify({ recipe, clears })]))
  const messages = () => Promise.all(children.map(async (child) => {
    return (await once(child, 'message', { signal: AbortSignal.timeout(30_000 + 20 * clears) }))[0]
  }))
  const [cache] = await Promise.all([open(recipe), messages()])
  try {
    const lags = messages()
    for (let sent = 0; sent < clears; sent++) await cache.clear(time()).then(() => sleep(2))
    return (await lags).flat().sort((a, b) => a - b)
  } finally {
    for (const child of children) child.disconnect()
    await cache.close()
  }
}

if (process.argv[1] === FILE) {
  const { recipe, clears } = JSON.parse(process.argv[2])
  const cache = await open(recipe)
  const lags = []
  // Published in the same step in which the entry leaves memory.
  subscribe('fastify-asc:invalidate', ({ key }) => { if (lags.push(time() - key) === clears) process.send(lags) })
  process.once('disconnect', () => cache.close())
  process.send('listening')
}
