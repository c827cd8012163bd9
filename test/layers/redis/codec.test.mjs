import { deflateSync, inflateSync } from 'node:zlib'
import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { origin } from '../../support/helpers.mjs'

const fleet = new Fleet(await startServer(t))
const join = (t, codec, settings) => fleet.join(t, { memory: false, layer: { codec }, ...settings })
const binary = {
  encode: (value) => deflateSync(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(inflateSync(bytes))
}
const text = { encode: JSON.stringify, decode: JSON.parse }

t.test('text beyond ASCII comes back, with a codec of text and without', async (t) => {
  for (const codec of [undefined, text]) {
    const { cache } = await join(t, codec)
    for (const value of ['caf\u00e9', '\u65e5\u672c \u{1f600}']) {
      await cache.set('key', value)
      t.equal(await cache.get('key'), value)
    }
  }
})

t.test('a codec decides the bytes of a value', async (t) => {
  const value = { name: 'Zoë', list: [1] }
  for (const codec of [binary, text]) {
    const { cache } = await join(t, codec)
    await cache.set('key', value)
    const [{ admin, key }] = await fleet.keys(t, '*:key')
    t.same((await admin.hgetBuffer(key, 'v')).subarray(61), Buffer.from(codec.encode(value)))
    const read = await cache.get('key')
    t.strictSame(read, value)
    t.ok(Object.isFrozen(read.list))
  }
})

t.test('"nothing there" is remembered without the codec', async (t) => {
  const db = origin()
  const { cache, log } = await join(t, text, { get: db.get, notFoundTtl: '1m' })
  t.same([await cache.get('key'), await cache.get('key'), db.loads, log.warnings], [undefined, undefined, 1, []])
})

t.test('an instance without the codec reports the entry and replaces it', async (t) => {
  const [coded, plain] = [await join(t, binary), await join(t)]
  await coded.cache.set('key', 'coded')
  t.equal(await plain.cache.get('key', () => 'plain'), 'plain')
  t.match(plain.log.warnings, [/written with a codec/])
  t.equal(await coded.cache.get('key'), 'plain')
})

const quote = (value) => { throw new Error(`cannot handle ${value}`) }
const BROKEN = {
  'encode throws': { encode: quote, decode: String },
  'encode returns no bytes': { encode: (value) => ({ value }), decode: String },
  'decode throws': { encode: String, decode: quote },
  'decode returns nothing': { encode: String, decode () {} }
}
for (const [name, codec] of Object.entries(BROKEN)) {
  t.test(`when ${name}, reads are answered and the value stays out of the log`, async (t) => {
    const { cache, log, skipped } = await join(t, codec, { get: () => 'private' })
    t.same([await cache.get('key'), await cache.get('key'), skipped()], ['private', 'private', false])
    t.match(log.warnings, { length: 1, 0: /codec/ })
    t.notMatch(log.warnings[0], /private/)
  })
}
