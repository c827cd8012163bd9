import { PASSWORD, startEmpty } from '../../support/deployments.mjs'
import { timed } from '../../support/fleet.mjs'
import { eventually, origin, settle } from '../../support/helpers.mjs'

const TIMEOUT = 1000
const layer = { timeout: TIMEOUT }

/** How each begins and ends on one master, and what the log gives as its reason. */
const OUTAGES = {
  frozen: [(server) => server.freeze(), (server) => server.thaw(), /no answer within 1000 ms/],
  'down, then restarted empty': [(server) => server.stop(), startEmpty, /closed|ECONNRE|EPIPE/],
  'out of memory': [({ admin }) => admin.config('SET', 'maxmemory', 1), ({ admin }) => admin.config('SET', 'maxmemory', 0), /OOM/],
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

const passedOver = (lines) => lines.filter((line) => !line.includes('is queued'))

export async function outages (t, fleet) {
  const masters = await fleet.deployment.masters()

  for (const [name, [begin, end, reason]] of Object.entries(OUTAGES)) {
    await t.test(name, { timeout: 90_000 }, async (t) => {
      const db = origin({ key: 'old', cold: 'private-value', later: 'later' })
      const [a, b] = [await fleet.join(t, { get: db.get, layer }), await fleet.join(t, { get: db.get, layer })]
      const other = await fleet.spawn(t, () => 'loaded', layer)
      await eventually(() => !a.skipped() && !b.skipped())
      await b.cache.get('key')

      await Promise.all(masters.map(begin))
      const served = Promise.all([other.call('read', 'theirs', 1), other.call('clear', 'queued')])
      const booted = fleet.app(t, { get: async (key) => key, layer }).then(async (instance) => {
        return { ...instance, response: await instance.app.inject('/booted') }
      })
      t.ok(await timed(async () => t.equal(await a.cache.get('cold'), 'private-value')) < 3 * TIMEOUT, 'a read waits for one timeout at most')
      await eventually(async () => a.skipped() || !await a.cache.get(`miss-${Math.random()}`, () => 1))
      if (fleet.regions.length === 0) t.equal(await Promise.race([a.cache.get('next', () => 1), settle()]), 1, 'and the next not at all')
      db.rows.key = 'new'
      await a.cache.clear('key')
      t.equal(await a.cache.get('key'), 'new')

      await served
      other.child.disconnect()
      t.ok(await timed(async () => t.same(await other.exit, [0, null])) < 8000, 'an app closes, and its process exits by itself')
      const { app, lines, response } = await booted
      t.equal(response.body, 'booted', 'an app boots and answers')

      await Promise.all(masters.map(end))
      await eventually(() => a.log.infos.some((line) => line.includes('Redis has recovered')) && !a.skipped() && !b.skipped(), 30_000)
      t.not(await fleet.stored(t, 'key'), 'old', 'the invalidation has arrived')
      await eventually(async () => await b.cache.get('key') === 'new')
      await a.cache.get('later')
      t.equal(await fleet.stored(t, 'later'), 'later', 'caching has resumed')
      await eventually(async () => {
        const key = `resumed-${Math.random()}`
        return await app.inject(`/${key}`) && await fleet.stored(t, key) === key
      })

      t.match(passedOver(a.log.warnings), { length: 1, 0: /layer "redis": Redis is passed over until it recovers/ }, 'the log tells of it once')
      t.match(passedOver(lines), { length: 1, 0: name === 'frozen' || name.startsWith('down') ? /passed over/ : reason })
      if (!name.includes('password')) t.match(a.log.warnings[0], reason)
      t.same(a.log.infos.filter((line) => !line.includes('queued')), ['fastify-asc: layer "redis": Redis has recovered'])
      t.notMatch([...a.log.warnings, ...lines].join(), new RegExp(`${PASSWORD}|private-value`))
    })
  }
}
