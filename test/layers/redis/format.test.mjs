// Format 1, to the byte. Instances of different releases share one Redis, so a change here needs a new version.
import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { Keyspace } from '../../../dist/lib/layers/redis/keyspace.js'
import { eventually, openCache, recorder } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'

const server = await startRedis(t)
const admin = server.client()
t.beforeEach(() => admin.flushall())

const hex = (...parts) => Buffer.from(parts.join('').replaceAll(' ', ''), 'hex')
const ENTRY = 'asc:e:/shop:users:42'
const LEDGER = 'asc:t:/shop:users'
const HEAD = hex(
  '61736301', //         "asc", version 1
  '401c000000000000', // epoch 7
  '4059000000000000', // stamp 100
  '4316bcc41e900000', // stored at 1.6e15 µs
  '43d0000000000000' //  never dropped
)
const BODY = hex(
  '3fc2c0d1', //         CRC-32
  '0000000000000000', // age 0
  '7ff0000000000000', // ttl Infinity
  '01', //               fixed
  '00000009', //         the tags' length
  '22746122 0a 22746222', //                   "ta" "tb"
  '4a 7b226e616d65223a22416461227d' //         J{"name":"Ada"}
)

function noticesIn (messages) {
  return messages.filter((text) => text.startsWith('i')).map((text) => text.replace(/\["[\w-]{12}"/, '["sender"'))
}

function open (t, options, layer) {
  return openCache(t, {
    name: 'users',
    namespace: '/shop',
    layers: [redisLayer({ url: server.url, timeout: '10s', ...layer })],
    ...options
  })
}

async function listen (t, pattern) {
  const client = server.client()
  t.teardown(() => client.disconnect())
  const messages = []
  await client.on('pmessage', (_pattern, _channel, text) => messages.push(text)).psubscribe(pattern)
  return messages
}

t.test('an entry and its ledger are read', async (t) => {
  const cache = open(t, { ttl: Infinity })
  await admin.hset(ENTRY, 'v', Buffer.concat([HEAD, BODY]))
  await admin.zadd(LEDGER, -7, 'epoch', -200, 'last', 100, '"ta"', 200, '"tc"')
  t.strictSame(await cache.get('42'), { name: 'Ada' })
  for (const change of [[101, '"tb"'], [-101, 'floor'], [-8, 'epoch']]) {
    await admin.multi()
      .hset(ENTRY, 'v', Buffer.concat([HEAD, BODY]))
      .del(LEDGER)
      .zadd(LEDGER, -7, 'epoch', -200, 'last')
      .zadd(LEDGER, ...change)
      .exec()
    t.equal(await cache.get('42'), undefined, `${change[1]} voids it`)
  }
})

t.test('an entry and its ledger are written', async (t) => {
  const cache = open(t)
  await admin.zadd(LEDGER, -7, 'epoch', -100, 'last')
  await cache.has('started')
  const time = Math.ceil(performance.now())
  performance.now = () => time
  await cache.set('42', { name: 'Ada' }, { ttl: Infinity, tags: ['a', 'b'] })
  delete performance.now
  const { v: bytes, ...rest } = await admin.hgetallBuffer(ENTRY)
  t.same([bytes.subarray(0, 20), bytes.subarray(28), rest], [
    HEAD.subarray(0, 20),
    Buffer.concat([HEAD.subarray(28), BODY]),
    {}
  ])
  t.ok(
    Math.abs(bytes.readDoubleBE(20) / 1000 - Date.now()) < 30_000,
    'stored at the time of the server, in microseconds'
  )
  await cache.clearTags(['a'])
  t.same(await admin.zrange(LEDGER, 0, -1), ['life', 'last', 'epoch', 'floor', '"ta"'])
  t.same(await admin.pttl(ENTRY), -1)
  t.same((await admin.keys('*')).sort(), ['asc:bus', ENTRY, LEDGER])
})

t.test('values that JSON does not hold', async (t) => {
  await open(t).set('42', [new Date(5), 6n, new Map([[NaN, Buffer.from('hi')]]), new Set([undefined])])
  t.equal(
    (await admin.hgetBuffer(ENTRY, 'v')).toString('utf8', 61),
    'T["a",[["d",5],["i","6"],["m",[[["n","NaN"],["b","aGk=","Buffer"]]]],["s",[["u"]]]]]'
  )
})

t.test('the names of keys', async (t) => {
  const cache = open(t, { name: 'a:b', namespace: '' })
  await Promise.all([cache.set('{x} 100%', 1), cache.set({ b: 1n, a: [1] }, 1), cache.partition('acme').set('k', 1)])
  t.same((await admin.keys('asc:e:*')).sort(), [
    'asc:e::a%003ab:%007bx%007d%0020100%0025',
    'asc:e::a%003ab:~%007b"o"%003a%007b"a"%003a[1],"b"%003a%007b"b"%003a"1"%007d%007d%007d',
    'asc:e::a%003ab:~@"acme"%000ak'
  ])
  const cluster = new Keyspace('asc:', '/shop:users', true)
  t.match(cluster.address('42'), { key: 'asc:{6t}e:/shop:users:42', shard: { ledger: 'asc:{6t}t:/shop:users' } })
  t.equal(
    cluster.shards.map(({ ledger }) => /\{(.*)\}/.exec(ledger)[1]).join(' '),
    '10 6d 25 4w c6 db b s 6t 7s 24 33 1y 1h 59 2m 7m 6j 4h 5 1v 1g 2s 2b 6z 6k 4i 5n 62 75 m 3u'
  )
})

t.test('a lease and its end', async (t) => {
  const messages = await listen(t, 'asc:bus:0')
  const cache = open(t)
  await admin.zadd(LEDGER, -7, 'epoch')
  for (const value of [undefined, 1]) {
    await cache.get('42', async () => {
      const lease = await admin.hgetBuffer(ENTRY, 'l')
      t.same(lease.subarray(0, 8), hex('401c000000000000'))
      t.ok(Math.abs(lease.readDoubleBE(8) / 1000 - Date.now()) < 30_000)
      t.match(lease.toString('utf8', 16), /^[\w-]{13}$/)
      await admin.hset(ENTRY, 'w', 1)
      return value
    })
    await eventually(() => messages.length === (value ?? 0) + 1)
  }
  t.same(messages, [`r${ENTRY}`, `w${ENTRY}`])
})

t.test('messages are written', async (t) => {
  const messages = await listen(t, 'asc:bus:0*')
  await admin.hset('asc:bus', 'epoch', 9, 'count', 4)
  const cache = open(t)
  await cache.clear('42')
  await cache.clearTags(['a', 'b'])
  await cache.clearAll()
  const notices = () => noticesIn(messages)
  await eventually(() => notices().length === 3)
  t.match(messages[0], /^b9 4 [\d.]+$/)
  t.same(notices(), [
    'i9 5 ["sender","/shop:users","","key","42"]',
    'i9 6 ["sender","/shop:users","","tags",["ta","tb"]]',
    'i9 7 ["sender","/shop:users","","all"]'
  ])
})

t.test('messages are read', async (t) => {
  await admin.hset('asc:bus', 'epoch', 9, 'count', 4)
  const removed = []
  const logger = recorder()
  const cache = open(t, {
    logger,
    layers: ['memory', redisLayer({ url: server.url, timeout: '10s' })],
    get: (key) => key,
    tags: (key) => [key],
    onRemove: (key) => removed.push(key)
  })
  await cache.getMany(['42', 'a', 'rest'])
  const send = (text) => admin.multi().hincrby('asc:bus', 'count', 1).publish('asc:bus:0', text).exec()
  await send('i9 5 ["other","/shop:orders","","all"]')
  await send('i9 6 ["other","/shop:users","","key","42"]')
  await eventually(() => removed.length > 0)
  t.same(removed, ['42'])
  await send('i9 7 ["other","/shop:users","","tags",["ta"]]')
  await eventually(() => removed.length > 1)
  t.same(removed, ['42', 'a'])
  await send('i9 8 ["other","/shop:users","","all"]')
  await eventually(() => removed.length > 2)
  t.same(logger.warnings, [])
})

t.test('versions share an entry\'s hash', async (t) => {
  await open(t).get('42', () => 'plain')
  await open(t, { version: 'a b' }).get('42', () => 'first')
  await open(t, { version: 2 }).get('42', () => 'second')
  const { x, ...values } = await admin.hgetallBuffer(ENTRY)
  const texts = Object.entries(values).map(([field, bytes]) => [field, bytes.toString('utf8', 61)])
  t.same(Object.fromEntries(texts), { v: 'J"plain"', 'v:a%0020b': 'J"first"', 'v:2': 'J"second"' })
  t.equal(String(x), ':2 :a%0020b')
})

t.test('a dependent\'s record, its nonces and its messages', async (t) => {
  const messages = await listen(t, 'asc:bus:0')
  await admin.hset('asc:bus', 'epoch', 9, 'count', 4)
  await admin.zadd(LEDGER, -7, 'epoch', -1, 'dependents', -(2 ** 62), '>/shop:teams 00ff')
  const users = open(t, { get: (key) => key })
  await open(t, { name: 'teams' }).get('a', () => users.get('ada'))
  const { v, n } = await admin.hgetallBuffer('asc:e:/shop:teams:a')
  t.equal(v.toString('utf8', 61), '"d/shop:users kada"\n"d/shop:users *"J"ada"')
  t.same(n, Buffer.concat([v.subarray(20, 28), Buffer.from('/shop:users 00ff')]))

  await open(t, { layers: [redisLayer({ url: server.url, timeout: '10s' })] }).clearMany(['ada', 'bob'])
  await eventually(() => noticesIn(messages).length === 2)
  t.same(noticesIn(messages), [
    'i9 5 ["sender","/shop:users","","all",{"keys":["ada","bob"]},{"dependents":"/shop:teams"}]',
    'i9 6 ["sender","/shop:teams","","tags",["d/shop:users kada","d/shop:users kbob","d/shop:users +"]]'
  ])
})

t.test('a set names its key alone, without the other spellings', async (t) => {
  const messages = await listen(t, 'asc:bus:0')
  await admin.hset('asc:bus', 'epoch', 9, 'count', 4)
  await open(t).set('42', 1)
  await eventually(() => noticesIn(messages).length === 1)
  t.same(noticesIn(messages), ['i9 5 ["sender","/shop:users","","key","42",{"keys":["42"]}]'])
})
