// Servers that answer, but refuse some of what the layer sends.
import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { BYPASSED, matching, RECOVERED } from '../../fleet/suite/log.mjs'
import { slowLink } from '../../fleet/suite/slow-link.mjs'
import { eventually, openCache, origin, recorder, sleep } from '../../support/helpers.mjs'
import { PATIENT, startRedis } from '../../support/redis.mjs'

t.setTimeout(200_000)
const server = await startRedis(t)
const admin = server.client()
const allow = (...rules) => admin.acl('SETUSER', 'app', 'reset', 'on', '>secret', '~*', '&*', '+@all', ...rules)
const url = server.url.replace('//', '//app:secret@')
const isBypassed = (cache) => cache.stats().layers.some(({ skipped }) => skipped)

function open (t, layer, settings) {
  const logger = recorder()
  const layers = ['memory', redisLayer({ url, ...PATIENT, ...layer })]
  return { cache: openCache(t, { layers, logger, ttl: '1h', ...settings }), logger }
}

t.beforeEach(() => admin.flushall())

for (const command of ['evalsha', 'zremrangebyrank', 'hincrby', 'persist']) {
  t.test(`${command} is named at boot, and memory is not trusted until it is allowed`, async (t) => {
    await allow(`-${command}`)
    const db = origin({ key: 'old' })
    const { cache, logger } = open(t, { maxLag: 100 }, { get: db.get })
    t.equal(await cache.get('key'), 'old')
    t.match(matching(logger.warnings, BYPASSED), [new RegExp(command, 'i')])
    db.rows.key = 'new'
    await sleep(350)
    t.same([await cache.get('key'), isBypassed(cache), matching(logger.infos, RECOVERED)], ['new', true, []])
    await admin.acl('SETUSER', 'app', `+${command}`)
    await eventually(() => !isBypassed(cache))
  })
}

t.test('PUBLISH keeps the layer bypassed, and is named', async (t) => {
  await allow('-publish')
  const { cache, logger } = open(t, { maxLag: 100 })
  await cache.has('key')
  await eventually(() => isBypassed(cache))
  const states = new Set()
  for (let look = 0; look < 80; look++) states.add(await sleep(5).then(() => isBypassed(cache)))
  t.same([...states], [true])
  t.match(matching(logger.warnings, BYPASSED), [/PUBLISH was refused/])
})

for (const rules of [['-time'], ['-time', '-@keyspace', '+del', '+pttl', '+pexpire', '+pexpireat', '+persist']]) {
  t.test(`with ${rules.join(' ')}, ages and clears hold`, async (t) => {
    await allow(...rules)
    const [a, b] = [open(t), open(t)]
    await a.cache.set('long', 1, { tags: ['tag'] })
    await a.cache.set('short', 1, { ttl: 50 })
    await a.cache.set('endless', 1, { ttl: Infinity })
    const storedAt = (await admin.hgetBuffer('asc:e::test:long', 'v')).readDoubleBE(20) / 1000
    t.ok(Math.abs(storedAt - Date.now()) < 60_000, 'the clock is the server\'s')
    await sleep(60)
    t.same(await b.cache.getMany(['long', 'short', 'endless']), [1, undefined, 1])
    await a.cache.clearTags(['tag'])
    await eventually(async () => await b.cache.get('long') === undefined)
    t.same([await admin.pttl('asc:t::test'), a.logger.warnings, b.logger.warnings], [-1, [], []])
  })
}

t.test('a server that gives no clock at all is named at boot', async (t) => {
  await allow('-time', '-pexpireat')
  const { cache, logger } = open(t)
  t.equal(await cache.get('key', () => 1), 1)
  t.match(matching(logger.warnings, BYPASSED), [/TIME, and PEXPIREAT in its place, was refused/])
})

t.test('a failover behind one address is followed', async (t) => {
  const [first, second] = [await startRedis(t), await startRedis(t)]
  const address = await slowLink(t, first.port)
  const { cache } = open(t, { url: `redis://127.0.0.1:${address.port}` })
  await cache.set('key', 'first')
  address.target = second.port
  await first.client().replicaof('127.0.0.1', second.port)
  const promoted = second.client()
  await eventually(async () => {
    await cache.set('key', 'second')
    return await promoted.exists('asc:e::test:key')
  })
  t.pass('the new master has the entry')
})
