// Each check has two instances of one cache: `subject` holds the lease, and `rival` competes or invalidates.
import assert from 'node:assert/strict'
import { soon, type Check, type Subject } from './store-harness.js'

function check (
  name: string, verify: (subject: Subject, rival: Subject) => Promise<void>, applies?: Check['applies']
): Check {
  return {
    name: `leases: ${name}`,
    applies: (subject) => subject.store.claim !== undefined && applies?.(subject) !== false,
    verify: async (subject, harness) => await verify(subject, await harness.open({ scope: subject.scope }))
  }
}

async function leaseOn (subject: Subject, id: string, replacing?: unknown): Promise<unknown> {
  const { lease } = await subject.ask(id, { lease: true, replacing })
  assert.ok(lease !== undefined, 'a reader that wants a lease on a free key must get it')
  return lease
}

function voidedBy (name: string, invalidate: (rival: Subject) => unknown, applies?: Check['applies']): Check {
  return check(`${name} voids an earlier lease`, async (subject, rival) => {
    const lease = await leaseOn(subject, 'a')
    await invalidate(rival)
    const taken = await subject.write('a', 'old', lease, { tags: ['x'] })
    assert.equal(taken, false, 'set must return false for a void lease')
    assert.notEqual((await rival.entry('a'))?.value, 'old')
  }, applies)
}

export const leaseChecks: Check[] = [
  check('one reader gets the turn, and the others wait for its value', async (subject, rival) => {
    assert.equal((await rival.ask('a')).lease, undefined, 'a reader that wants no lease must get none')
    const lease = await leaseOn(subject, 'a')
    const second = await rival.ask('a', { lease: true })
    assert.ok(second.lease === undefined && second.wait !== undefined, 'a second reader must be told to wait')
    assert.equal(await subject.write('a', 1, lease), true)
    await soon('the waiting reader to be woken', second.wait)
    const third = await rival.ask('a', { lease: true })
    assert.deepEqual([third.entry?.value, third.lease], [1, undefined])
  }),
  check('release passes the turn on', async (subject, rival) => {
    const lease = await leaseOn(subject, 'a')
    const { wait } = await rival.ask('a', { lease: true })
    subject.store.release?.(lease)
    await soon('the waiting reader to be woken', wait)
    assert.equal(await rival.write('a', 1, await leaseOn(rival, 'a')), true)
  }),
  check('an entry stays readable while it is replaced, and its successor has another version', async (
    subject, rival
  ) => {
    await subject.put('a', 'old')
    const { version } = await subject.ask('a', { lease: true })
    assert.ok(version !== undefined, 'an entry must come with its version')
    const lease = await leaseOn(subject, 'a', version)
    assert.deepEqual(await rival.values('a'), ['old'])
    assert.equal(await subject.write('a', 'new', lease), true)
    assert.equal((await rival.ask('a', { lease: true, replacing: version })).entry?.value, 'new')
  }),
  check('claim clears the key', async (subject, rival) => {
    await subject.put('a', 'old')
    const lease = await rival.store.claim?.({ id: 'a', key: 'a' })
    assert.equal(await subject.entry('a'), undefined)
    assert.equal(await rival.write('a', 'new', lease), true)
  }),
  voidedBy('clear', (rival) => rival.clear('a')),
  voidedBy('claim', (rival) => rival.put('a', 'new')),
  voidedBy('clearTags', ({ store }) => store.clearTags?.(['x'], false), ({ store }) => store.clearTags !== undefined),
  voidedBy('clearAll', ({ store }) => store.clearAll?.(false), ({ store }) => store.clearAll !== undefined)
]
