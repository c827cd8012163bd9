import { PASSWORD, startEmpty } from '../../support/deployments.mjs'
import { eventually, origin, settle } from '../../support/helpers.mjs'
import { assertOutageLogged, BYPASSED, HEARD_AGAIN, matching, RECOVERED } from './log.mjs'

const TIMEOUT = 1000
const layer = { timeout: TIMEOUT }

/** How each begins and ends on one master, and what the log gives as its reason. */
const OUTAGES = {
  frozen: [(server) => server.freeze(), (server) => server.thaw(), /no answer within 1000 ms/],
  'down, then restarted empty': [(server) => server.stop(), startEmpty, /closed|ECONNRE|EPIPE/],
  'out of memory': [
    ({ admin }) => admin.config('SET', 'maxmemory', 1),
    ({ admin }) => admin.config('SET', 'maxmemory', 0),
    /OOM/
  ],
  'refusing writes': [
    ({ admin }) => admin.config('SET', 'min-replicas-to-write', 9),
    ({ admin }) => admin.config('SET', 'min-replicas-to-write', 0),
    /NOREPLICAS/
  ],
  'refusing the password': [
    ({ admin }) => admin.pipeline().acl('SETUSER', 'app', 'resetpass', '>changed').client('KILL', 'USER', 'app').exec(),
    ({ admin }) => admin.acl('SETUSER', 'app', `>${PASSWORD}`),
    /WRONGPASS/
  ]
}

export async function outages (t, fleet) {
  const masters = await fleet.deployment.masters()

  for (const [name, [begin, end, reason]] of Object.entries(OUTAGES)) {
    await t.test(name, async (t) => {
      const db = origin({ key: 'old', cold: 'private-value' })
      const [a, b] = [await fleet.join(t, { get: db.get, layer }), await fleet.join(t, { get: db.get, layer })]
      const other = await fleet.spawn(t, () => 'loaded', layer)
      await eventually(() => !a.skipped() && !b.skipped())
      await b.cache.get('key')

      await Promise.all(masters.map(begin))
      const served = Promise.all([other.call('read', 'theirs', 1), other.call('clear', 'queued')])
      const booted = fleet.app(t, { get: async (key) => key, layer }).then(async (instance) => {
        return { ...instance, response: await instance.app.inject('/booted') }
      })
      t.equal(await a.cache.get('cold'), 'private-value', 'a read is answered while the outage lasts')
      await eventually(async () => a.skipped() || !await a.cache.get(`miss-${Math.random()}`, () => 1))
      if (fleet.regions.length === 0) {
        t.equal(await Promise.race([a.cache.get('next', () => 1), settle()]), 1, 'and the next does not wait')
      }
      db.rows.key = 'new'
      await a.cache.clear('key')
      t.equal(await a.cache.get('key'), 'new')

      await served
      other.child.disconnect()
      t.same(await other.exit, [0, null], 'an app closes, and its process exits by itself')
      const { app, lines, response } = await booted
      t.equal(response.body, 'booted', 'an app boots and answers')

      await Promise.all(masters.map(end))
      const ends = () => [...matching(a.log.infos, RECOVERED), ...matching(a.log.infos, HEARD_AGAIN)]
      await eventually(() => ends().length > 0 && !a.skipped() && !b.skipped())
      t.not(await fleet.stored(t, 'key'), 'old', 'the invalidation has arrived')
      await eventually(async () => await b.cache.get('key') === 'new')
      await eventually(async () => {
        const key = `later-${Math.random()}`
        return await a.cache.get(key, () => 1) && await fleet.stored(t, key) === 1
      })
      await eventually(async () => {
        const key = `resumed-${Math.random()}`
        return await app.inject(`/${key}`) && await fleet.stored(t, key) === key
      })

      assertOutageLogged(t, a.log)
      // On a slow machine, any outage can begin with a timeout.
      const given = matching([...a.log.warnings, ...lines], BYPASSED)
      t.ok(given.some((line) => reason.test(line)) || given.every((line) => line.includes('no answer')), given.join())
      t.ok(matching(lines, BYPASSED).length > 0, 'also when the app boots')
      t.notMatch([...a.log.warnings, ...lines].join(), new RegExp(`${PASSWORD}|private-value`))
    })
  }
}
