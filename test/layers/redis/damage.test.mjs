// Whatever is in Redis, a read gives the right value, the layer stays in use, and the entry is repaired.
import { crc32 } from 'node:zlib'
import fc from 'fast-check'
import { redisLayer } from 'fastify-asc'
import t from 'tap'
import { decodeEntry, encodeBody } from '../../../dist/lib/layers/redis/format.js'
import { openCache, origin, recorder } from '../../support/helpers.mjs'
import { startRedis } from '../../support/redis.mjs'

t.setTimeout(200_000)
const server = await startRedis(t)
const admin = server.client()
const ENTRY = 'asc:e::test:key'
const LEDGER = 'asc:t::test'
const seeded = { seed: 20_261, numRuns: 200 }
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array))
const doubles = fc.oneof(fc.constantFrom(NaN, Infinity, -Infinity, -1, 0, 2 ** 53, 2 ** 63), fc.double())

/** Stores an entry, lets `damage` at Redis, and checks that the cache is right before and after a clear of its tag. */
async function survives (t, arbitrary, damage) {
  const [db, logger] = [origin(), recorder()]
  const cache = openCache(t, {
    layers: [redisLayer({ url: server.url, timeout: '10s', strictInvalidation: true })],
    get: db.get,
    tags: () => ['tag'],
    logger
  })
  await fc.assert(fc.asyncProperty(arbitrary, async (input) => {
    await admin.flushall()
    db.rows.key = 'private-old'
    await cache.get('key')
    await damage(input, await admin.hgetBuffer(ENTRY, 'v'))
    const seen = [await cache.get('key')]
    db.rows.key = 'private-new'
    await cache.clearTags(['tag'])
    seen.push(await cache.get('key'))
    db.rows.key = 'not cached'
    return [...seen, await cache.get('key')].join() === 'private-old,private-new,private-new'
  }), seeded)
  t.notMatch(logger.warnings.join(), /private|until it recovers/)
  return logger.warnings
}

const put = (value) => admin.hset(ENTRY, 'v', value)

t.test('foreign bytes', async (t) => {
  const warnings = await survives(
    t,
    fc.tuple(fc.constantFrom('', 'asc\x01'), bytes(120)),
    ([start, rest]) => put(Buffer.concat([Buffer.from(start), rest]))
  )
  t.match(warnings, { length: 1, 0: /foreign bytes/ })
})

t.test('a newer format is a reported miss', async (t) => {
  const logger = recorder()
  const cache = openCache(t, { layers: [redisLayer({ url: server.url, timeout: '10s' })], logger })
  await cache.set('key', 1)
  await put((await admin.hgetBuffer(ENTRY, 'v')).fill(2, 3, 4))
  t.equal(await cache.get('key'), undefined)
  t.match(logger.warnings, [/newer format/])
})

t.test('a flipped bit', async (t) => {
  await survives(t, fc.tuple(fc.nat(), fc.nat(7)), ([at, bit], entry) => {
    entry[at % entry.length] ^= 1 << bit
    return put(entry)
  })
})

t.test('an entry cut short', async (t) => {
  await survives(t, fc.nat(), (length, entry) => put(entry.subarray(0, length % entry.length)))
})

t.test('any number in the header, also under a right checksum', async (t) => {
  await survives(t, fc.tuple(fc.constantFrom(4, 12, 20, 28, 40, 48), doubles), ([at, number], entry) => {
    entry.writeDoubleBE(number, at)
    entry.writeUInt32BE(crc32(entry.subarray(40)), 36)
    return put(entry)
  })
})

t.test('any bytes as a lease', async (t) => {
  await survives(t, fc.tuple(doubles, bytes(20), fc.nat(40)), async ([deadline, token, length], entry) => {
    const lease = Buffer.concat([entry.subarray(4, 20), token])
    lease.writeDoubleBE(deadline, 8)
    await admin.multi().del(ENTRY).hset(ENTRY, 'l', lease.subarray(0, length)).exec()
  })
})

t.test('any number in the ledger', async (t) => {
  const members = fc.constantFrom('epoch', 'last', 'life', 'held', 'dependents', '>:other 1f', 'foreign')
  await survives(t, fc.tuple(members, doubles.filter((number) => !Number.isNaN(number))), ([member, score]) => {
    return admin.zadd(LEDGER, score, member)
  })
})

t.test('any text as the count of messages', async (t) => {
  const texts = fc.oneof(fc.constantFrom('007', '-1', '1.5', '9'.repeat(30), '9223372036854775807'), fc.string())
  await survives(t, fc.tuple(texts, texts), ([epoch, count]) => admin.hset('asc:bus', 'epoch', epoch, 'count', count))
})

t.test('a key of another type', async (t) => {
  const victims = fc.subarray([ENTRY, LEDGER, 'asc:bus'])
  await survives(t, fc.tuple(victims, fc.constantFrom('set', 'lpush', 'sadd')), async ([keys, command]) => {
    for (const key of keys) await admin.multi().del(key)[command](key, 'foreign').exec()
  })
})

t.test('decoding gives back what was encoded', async (t) => {
  const text = fc.string({ unit: fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)) })
  const entries = fc.record({
    value: fc.oneof(text, fc.jsonValue()),
    loadedAt: fc.nat(1000),
    ttl: fc.double({ min: 0, noNaN: true }),
    fixed: fc.boolean(),
    tags: fc.array(text)
  })
  fc.assert(fc.property(entries, (entry) => {
    const decoded = decodeEntry(Buffer.concat([Buffer.alloc(36), encodeBody(entry, 1000)]), 0, 1000)
    const isSame = (field) => JSON.stringify(decoded[field]) === JSON.stringify(entry[field])
    return Object.keys(entry).every(isSame) && decoded.ttl === entry.ttl
  }), { ...seeded, numRuns: 2000 })
  t.pass('for every entry tried')
})

t.test('under a right checksum, decoding gives an entry or an error that quotes nothing', async (t) => {
  const messages = new Set()
  const parts = [
    fc.constantFrom('', '"a"', '"a', '1\n2'),
    fc.constantFrom('', 'J', 'T'),
    fc.oneof(fc.json(), fc.string())
  ]
  fc.assert(fc.property(fc.nat(4), fc.nat(12), ...parts, (flags, length, tags, kind, value) => {
    const entry = Buffer.concat([Buffer.alloc(61), Buffer.from(tags + kind + value)])
    entry.writeUInt8(flags, 56)
    entry.writeUInt32BE(length > 6 ? tags.length : length, 57)
    entry.writeUInt32BE(crc32(entry.subarray(40)), 36)
    try {
      return decodeEntry(entry, 0, 0).tags.every((tag) => typeof tag === 'string')
    } catch (error) {
      messages.add(error.message)
    }
  }), { ...seeded, numRuns: 3000 })
  t.same([...messages].sort(), [
    'an entry in Redis is corrupt',
    'an entry in Redis was written with a codec, and this layer has none that reads it',
    'the stored value is not readable'
  ])
})
