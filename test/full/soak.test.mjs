import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import {
  DELIVERED, DERIVED_INSPECTED, DERIVED_READ, History, INSPECTED, INVALIDATED, READ
} from '../../soak/history.mjs'

const RUN = fileURLToPath(new URL('../../soak/run.mjs', import.meta.url))

t.setTimeout(600_000)

function soak (...args) {
  return new Promise((resolve) => {
    execFile(process.execPath, [RUN, ...args], (error, stdout, stderr) => {
      resolve({ code: error?.code ?? 0, output: stdout + stderr })
    })
  })
}

/** A slow machine gets less done in a run, so the soak runs again for longer until its report has `wanted`. */
async function soakUntil (wanted, ...args) {
  let result
  for (const seconds of [5, 15, 45, 135]) {
    result = await soak(`--seconds=${seconds}`, ...args)
    if (wanted.test(result.output)) break
  }
  return result
}

t.test('the checker holds each read to its rule', async (t) => {
  const broken = (instance, kind, version, at) => {
    const history = new History()
    history.add(0, [INVALIDATED, 7, 2, 100, DELIVERED, 7, 2, 200, DELIVERED, 7, 1, 210, DELIVERED, 8, 9, 0])
    history.add(instance, [kind, 7, version, at])
    return history.check(50).violations[0]?.rule
  }
  t.same([broken(0, READ, 1, 99), broken(0, READ, 2, 101), broken(0, READ, 1, 101)], [
    undefined, undefined, 'stale after its own invalidation'
  ])
  t.same([broken(1, READ, 1, 249), broken(1, READ, 1, 251), broken(1, READ, 1, 900)], [
    undefined, 'stale past maxLag', 'stale past maxLag'
  ])
  t.same([broken(1, INSPECTED, 1, 199), broken(1, INSPECTED, 1, 201)], [undefined, 'Redis holds a cleared value'])
  t.same([broken(0, DERIVED_READ, 1, 101), broken(1, DERIVED_READ, 1, 249), broken(1, DERIVED_READ, 1, 251)], [
    'derived: stale after its own invalidation', undefined, 'derived: stale past maxLag'
  ])
  t.equal(broken(1, DERIVED_INSPECTED, 1, 201), 'derived: Redis holds a cleared value')
})

t.test('a short soak finds no violation', async (t) => {
  t.match(await soakUntil(/derived entries +[1-9]|violations +[1-9]/, '--lag-samples=20'), {
    code: 0,
    output: /lag, p99 +[\d.]+ ms\noperations +[1-9][^]*derived entries +[1-9][^]*violations +0\n/
  })
})

for (const [guard, found] of Object.entries({ leases: /violations +[1-9]/, tracking: /derived: .* [1-9]/ })) {
  t.test(`without ${guard} it finds some`, async (t) => {
    t.match(await soakUntil(found, '--lag-samples=0', '--calm', `--without-${guard}`), { code: 1, output: found })
  })
}

t.test('following PostgreSQL, it finds none, but some without follows', async (t) => {
  const mode = ['--lag-samples=0', '--postgres']
  const followed = await soakUntil(/derived entries +[1-9][\d,]{3}|violations +[1-9]/, ...mode)
  t.match(followed, { code: 0, output: /derived entries +[1-9][^]*violations +0\n/ })
  const found = /stale past maxLag +[1-9]/
  t.match(await soakUntil(found, ...mode, '--without-follows'), { code: 1, output: found })
})
