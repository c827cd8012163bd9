// A loader may catch a failed read and cache a fallback, which then rests on whatever made the read fail.
import t from 'tap'
import { gate, openCache } from '../../support/helpers.mjs'

const REFUSED = new Error('not a member')

/** Cards show a badge, or "guest" where that fails. `badgeLoader` gets a function that tells whether a user is in. */
function site (t, badgeLoader) {
  const rows = { 1: false, 2: false }
  const members = openCache(t, { name: 'members', ttl: '1h', get: (id) => rows[id] })
  const badges = openCache(t, { name: 'badges', ...badgeLoader((id) => members.get(id)) })
  const cards = openCache(t, { name: 'cards', ttl: '1h', get: (id) => badges.get(id).catch(() => 'guest') })
  const admit = (id) => {
    rows[id] = true
    return members.clear(id)
  }
  return { cards, admit }
}

const refusing = (error) => (isMember) => ({ get: async (id) => await isMember(id) ? 'member' : Promise.reject(error) })

for (const [name, badgeLoader] of Object.entries({
  "an error in a batch's result": (isMember) => ({
    getMany: (ids) => Promise.all(ids.map(async (id) => await isMember(id) ? 'member' : new Error('not a member')))
  }),
  'an error that several loads throw': refusing(REFUSED),
  'a rejection that is no object': refusing('not a member')
})) {
  t.test(`a fallback for ${name} falls with what its load read`, async (t) => {
    const { cards, admit } = site(t, badgeLoader)
    t.strictSame(await cards.getMany([1, 2]), ['guest', 'guest'])
    for (const id of [1, 2]) {
      await admit(id)
      t.equal(await cards.get(id), 'member')
    }
  })
}

t.test('one failure that passes through two loads leaves each its own dependencies', async (t) => {
  const held = gate()
  const outage = openCache(t, { name: 'outage', get: () => held })
  let waiting = 0
  const { cards, admit } = site(t, (isMember) => ({
    async get (id) {
      if (await isMember(id)) return 'member'
      const read = outage.get('shared')
      if (++waiting === 2) held.fail(new Error('down'))
      return await read
    }
  }))
  t.strictSame(await cards.getMany([1, 2]), ['guest', 'guest'])
  for (const id of [1, 2]) {
    await admit(id)
    t.equal(await cards.get(id), 'member')
  }
})
