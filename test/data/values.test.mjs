import { deepStrictEqual } from 'node:assert'
import { Readable } from 'node:stream'
import { isDeepStrictEqual } from 'node:util'
import { runInNewContext } from 'node:vm'
import fc from 'fast-check'
import t from 'tap'
import { redisLayer } from 'fastify-asc'
import { decodeValue, encodeValue } from '../../dist/lib/data/codec.js'
import { seal } from '../../dist/lib/data/values.js'
import { openCache, origin, recorder } from '../support/helpers.mjs'
import { startRedis } from '../support/redis.mjs'

const RUNS = { seed: 20261220, numRuns: 2000 }
const rich = () => ({
  date: new Date(5),
  map: new Map([[{ key: 1 }, new Set([1n, Buffer.from('in')])]]),
  numbers: [NaN, -0, Infinity, 1.5, undefined],
  bytes: Buffer.from('abc'),
  floats: new Float32Array([1, 2]),
  raw: new Uint8Array([1]).buffer,
  text: '\ud800 a text that is long enough to be a slice',
  longTexts: ['\x00', '\x80', 'ÿ', 'Ā', '\ud800', '😀'].map((last) => last.padStart(100, 'é')),
  looksTagged: ['d', 5],
  ...JSON.parse('{"__proto__":{"admin":true}}')
})

t.test('the codec gives back what it was given', async (t) => {
  const value = fc.anything({
    withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true, withUnicodeString: true
  })
  const roundTrip = (given) => decodeValue(Buffer.from(encodeValue(given)).toString())
  // Two invalid dates are not deeply equal.
  const comparable = value.filter((given) => isDeepStrictEqual(given, structuredClone(given)))
  t.equal(
    fc.check(fc.property(comparable, (given) => isDeepStrictEqual(roundTrip(given), given)), RUNS).counterexample, null
  )
  t.ok(Number.isNaN(roundTrip(new Date(NaN)).getTime()))
})

t.test('the codec refuses other text without quoting it', async (t) => {
  for (const text of [
    '', 'secret', 'J{secret', 'T["z","secret"]', 'T["b","secret","constructor"]', 'T["a","secret"]'
  ]) {
    t.throws(() => decodeValue(text), { message: /^the stored value is not readable$/ })
  }
})

t.test('a value has one shape from the loader, memory and Redis', async (t) => {
  const { url } = await startRedis(t)
  class Money { toJSON () { return '5 EUR' } }
  class User { name = 'Ada'; greet () {} }
  const get = () => ({ ...rich(), price: new Money(), user: new User(), bare: Object.create(null), boxed: Object(1) })
  const open = () => openCache(t, { layers: ['memory', redisLayer({ url, timeout: '10s', maxLag: '1m' })], get })
  const [one, other] = [open(), open()]
  for (const cache of [one, one, other]) {
    const value = await cache.get('key')
    t.doesNotThrow(() => {
      return deepStrictEqual(value, { ...rich(), price: '5 EUR', user: { name: 'Ada' }, bare: {}, boxed: 1 })
    })
    t.ok(Object.isFrozen(value.user))
  }
  t.same([one.stats().loads, other.stats().loads], [1, 0])
})

t.test('only undefined is a miss', async (t) => {
  const db = origin([null, 0, false, '', NaN])
  const cache = openCache(t, { get: db.get })
  for (let round = 0; round < 2; round++) t.strictSame(await cache.getMany([0, 1, 2, 3, 4, 5]), [...db.rows, undefined])
  t.equal(db.loads, 7)
  await t.rejects(cache.set(0, undefined), { code: 'ASC_ERR_INVALID_VALUE' })
})

t.test('no caller can change what another sees', async (t) => {
  const original = rich()
  const cache = openCache(t, { get: () => original })
  const value = await cache.get('key')
  original.numbers.push('the loader may go on using its object')
  original.date.setTime(0)
  original.bytes.fill(0)
  t.throws(() => value.numbers.push(1), TypeError)
  for (const change of [
    () => value.date.setFullYear(1), () => value.map.clear(), () => [...value.map.values()][0].add(2)
  ]) {
    t.throws(change, { code: 'ASC_ERR_FROZEN_VALUE', message: /clone: true/ })
  }
  value.bytes.fill(1)
  value.floats.fill(1)
  ;[...[...value.map.values()][0]][1].fill(1)
  const again = await cache.get('key')
  t.doesNotThrow(() => deepStrictEqual(again, rich()))
  t.equal(again.numbers, value.numbers, 'parts without bytes are not copied')
  t.equal({}.admin, undefined)
})

t.test('clone hands out mutable copies', async (t) => {
  const cache = openCache(t, { clone: true, get: rich })
  const [one, other] = await Promise.all([cache.get('key'), cache.get('key')])
  one.date.setTime(0)
  one.map.clear()
  one.numbers.push(1)
  for (const value of [other, await cache.get('key')]) t.doesNotThrow(() => deepStrictEqual(value, rich()))
})

t.test('what cannot be stored is an error that names the path', async (t) => {
  const cache = openCache(t)
  const circular = { list: [] }
  circular.list.push(circular)
  let deep = {}
  for (let level = 0; level < 100_000; level++) deep = { deep }
  const cases = [
    [{ user: { 'on save': [() => {}] } }, 'value.user["on save"][0] is a function'],
    [{ tag: Symbol('tag') }, 'value.tag is a symbol'],
    [{ body: Readable.from([]) }, 'value.body is an instance of Readable'],
    [{ row: Promise.resolve() }, 'value.row is an instance of Promise'],
    [[/x/], 'value[0] is an instance of RegExp'],
    [{ cause: new Error('x') }, 'value.cause is an instance of Error'],
    [circular, 'value.list[0] is circular'],
    [deep, 'deeper than maxDepth (100)'],
    [new Array(2 ** 31), 'is an array of more than']
  ]
  for (const [value, message] of cases) {
    await t.rejects(cache.get('key', () => value), { code: 'ASC_ERR_INVALID_VALUE', message })
    await t.rejects(cache.set('key', value), { code: 'ASC_ERR_INVALID_VALUE', message })
  }
})

t.test('a value that is only too large is returned uncached, with one warning', async (t) => {
  const logger = recorder()
  const db = origin({ text: 'x'.repeat(2000), rows: Array.from({ length: 20 }, () => ({ at: new Date(1) })) })
  const cache = openCache(t, { logger, maxValueBytes: 1000, get: db.get })
  for (const key of ['text', 'rows', 'text', 'rows']) t.strictSame(await cache.get(key), db.rows[key])
  t.equal(db.loads, 4)
  await cache.set('key', 'small')
  await cache.set('key', db.rows.text)
  t.equal(await cache.has('key'), false, 'the old value does not outlive the set')
  t.match(logger.warnings, [/maxValueBytes \(1000\)/])
  t.equal(logger.warnings.length, 1)
})

t.test('a value whose shared parts would fill the heap is not expanded', async (t) => {
  let bomb = ['x']
  for (let level = 0; level < 60; level++) bomb = [bomb, bomb]
  const value = await openCache(t, { maxValueBytes: 100_000 }).get('key', () => bomb)
  t.ok(value[0] === value[1] && Object.isFrozen(value[0]) && !Object.isFrozen(bomb))
})

t.test('what a library has added to Object.prototype is no part of a value', async (t) => {
  const added = new Date(0)
  Reflect.set(Object.prototype, 'added', added)
  const results = [encodeValue(seal({ id: 1 }).value), Object.isFrozen(added)]
  Reflect.deleteProperty(Object.prototype, 'added')
  t.strictSame(results, ['J{"id":1}', false])
})

t.test('each class that loses its methods gets one warning', async (t) => {
  class User { id = 1; greet () {} }
  class Order { id = 1; get total () { return 1 } }
  class Row { id = 1 }
  class Model extends User { toJSON () { return { id: 1 } } }
  const logger = recorder()
  const cache = openCache(t, { logger, get: () => [new User(), { order: new Order() }, new Row(), new Model()] })
  await cache.getMany([1, 2])
  await cache.set(3, new User())
  t.same(logger.warnings.map((line) => /instance of (\w+).*such as (\w+)/.exec(line).slice(1)), [
    ['User', 'greet'], ['Order', 'total']
  ])
})

t.test('an instance whose state is all private is refused, where it would become {}', async (t) => {
  const hidden = new WeakMap()
  const state = Symbol('state')
  class Fields { #cents = 5; get cents () { return this.#cents } }
  class Heir extends Fields {}
  class Compiled { constructor () { hidden.set(this, 5) } cents () { return hidden.get(this) } }
  class Symbols { [state] = 5; cents () { return this[state] } }
  class Static { #cents = 5; static centsOf (money) { return money.#cents } }
  const cache = openCache(t)
  for (const Class of [Fields, Heir, Compiled, Symbols, Static]) {
    const message = `value.price is an instance of ${Class.name}, whose state is not in public fields`
    await t.rejects(cache.get('key', () => ({ price: new Class() })), { code: 'ASC_ERR_INVALID_VALUE', message })
  }
  class Empty {}
  class Json extends Fields { toJSON () { return this.cents } }
  t.strictSame(await cache.get('key', () => [new Empty(), runInNewContext('({})'), new Json()]), [{}, {}, 5])
})
