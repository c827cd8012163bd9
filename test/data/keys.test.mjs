import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import { escapePart } from '../../dist/lib/data/escape.js'
import { keyId, keyOf, partitionOf, partitionPrefix, spellingsOf } from '../../dist/lib/data/keys.js'
import { openApp, openCache } from '../support/helpers.mjs'
import { mapStore } from '../support/map-store.mjs'

const LIMITS = { maxKeyLength: 1e6, maxDepth: 100 }
const RUNS = { seed: 20261220, numRuns: 3000 }
const text = fc.string({
  maxLength: 4,
  unit: fc.constantFrom('a', '1', '~', '@', '"', ':', '\n', '%', '\\', '{', '\ud800', '\udc00', '0')
})
const { key: anyKey } = fc.letrec((tie) => ({
  key: fc.oneof(
    { maxDepth: 3 },
    text, fc.double().map((number) => number + 0), fc.integer({ min: 0, max: 1 }), fc.bigInt({
      min: 0n,
      max: 1n
    }), fc.boolean(),
    fc.date({ noInvalidDate: true }),
    fc.array(fc.oneof(tie('key'), fc.constantFrom(null, undefined)), { maxLength: 3 }),
    fc.dictionary(
      fc.oneof(text, fc.constantFrom('__proto__', 'n', 'o')), tie('key'), { maxKeys: 3, noNullPrototype: true }
    )
  )
}))

t.test('an id gives back its key and partition, so no two share one', async (t) => {
  const details = fc.check(fc.property(anyKey, fc.option(text, { nil: undefined }), (key, partition) => {
    const id = (partition === undefined ? '' : partitionPrefix(partition)) + keyId(key, LIMITS)
    return isDeepStrictEqual(keyOf(id), key) && partitionOf(id) === partition
  }), RUNS)
  t.equal(details.counterexample, null)
})

t.test('escaped parts survive UTF-8 and joining', async (t) => {
  const details = fc.check(fc.property(fc.array(text, { minLength: 1 }), (parts) => {
    const stored = Buffer.from(parts.map(escapePart).join(':')).toString()
    const unescape = (part) => part.replace(/%(.{4})/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)))
    return isDeepStrictEqual(stored.split(':').map(unescape), parts)
  }), RUNS)
  t.equal(details.counterexample, null)
})

t.test('the characters that are escaped are part of the stored format', async (t) => {
  const all = Array.from({ length: 2 ** 16 }, (_, code) => String.fromCharCode(code))
  const escaped = all.filter((character) => escapePart(character) !== character)
  t.strictSame(escaped, [...all.slice(0, 0x21), '%', ':', '{', '}', ...all.slice(0xd800, 0xe000)])
  t.equal(escapePart('a:b\n\u00e9\u{1f600}'), 'a%003ab%000a\u00e9%d83d%de00')
})

t.test('keys that look alike stay apart, and loaders get the original', async (t) => {
  const keys = [
    1, '1', 1n, true, 'true', '~1', [1], ['a:b', 'c'], ['a', 'b:c'], new Date(1), { d: 1 }, '__proto__', '*', '{x}',
    '\ud800', '\ufffd', '', [], {}, NaN
  ]
  const cache = openCache(t, { get: (key) => keys.findIndex((known) => Object.is(known, key)) })
  for (const [index, key] of keys.entries()) t.equal(await cache.get(key), index)
})

t.test('property order does not matter', async (t) => {
  const cache = openCache(t)
  await cache.set({ a: 1, b: { c: 2, d: 3 } }, 'found')
  t.equal(await cache.get({ b: { d: 3, c: 2 }, a: 1 }), 'found')
})

t.test("Fastify's params and query are keys", async (t) => {
  const app = await openApp(t, {})
  await app.asc.set([{ id: '7' }, { a: ['1', '2'] }], 'found')
  app.get('/:id', (request) => app.asc.get([request.params, request.query]))
  t.equal((await app.inject('/7?a=1&a=2')).body, 'found')
})

t.test('anything else is refused', async (t) => {
  const cache = openCache(t, { get: () => t.fail('the loader ran') })
  const circular = {}
  circular.self = circular
  let bomb = ['x']
  for (let level = 0; level < 60; level++) bomb = [bomb, bomb]
  const refused = [
    undefined, null, Symbol('key'), () => {}, new Map(), /x/, Buffer.from('x'), new Date(NaN), new (class User {})(),
    {
      toJSON: () => undefined
    }, { [Symbol('hidden')]: 1 }, circular, bomb, 'x'.repeat(8193), new Array(2 ** 31), 1n << 30_000_000n
  ]
  for (const key of refused) await t.rejects(cache.get(key), { code: 'ASC_ERR_INVALID_KEY' })
  await t.rejects(cache.clear(), { code: 'ASC_ERR_INVALID_KEY', message: /clearAll/ })
  await t.rejects(cache.getMany('abc'), { code: 'ASC_ERR_INVALID_KEY' })
})

t.test('the limits on keys are settings', async (t) => {
  const cache = openCache(t, { maxKeyLength: 10_000, maxDepth: 2, get: () => 'found' })
  t.equal(await cache.get('x'.repeat(10_000)), 'found')
  t.equal(await cache.get([[1]]), 'found')
  await t.rejects(cache.get([[[1]]]), { message: /maxDepth \(2\)/ })
})

t.test('a key object that the caller goes on changing does not poison its entry', async (t) => {
  for (const loader of [{ get: ({ page }) => page }, { getMany: (keys) => keys.map(({ page }) => page) }]) {
    const plain = { asked: [], get (key) { this.asked.push(key.page) } }
    const cache = openCache(t, {
      layers: ['memory', mapStore(), plain],
      tags: ({ page }) => [`page ${page}`],
      ...loader
    })
    const reads = []
    for (const query = { page: 1 }; query.page <= 3; query.page++) reads.push(cache.get(query))
    t.same([await Promise.all(reads), plain.asked], [[1, 2, 3], [1, 2, 3]])
    await cache.clearTags(['page 2'])
    t.same([await cache.has({ page: 1 }), await cache.has({ page: 2 })], [true, false])
  }
})

class ObjectId {
  #hex
  constructor (hex) { this.#hex = hex }
  toJSON () { return this.#hex }
}

t.test('ids are part of the stored format', async (t) => {
  const ids = [
    [{ b: [1, 'x', true], a: 7n }, '~{"o":{"a":{"b":"7"},"b":[1,"x",true]}}'],
    [[new Date(5), NaN], '~[{"d":5},{"n":"NaN"}]'],
    ['~a', '~"~a"'],
    [{ a: null, b: undefined, c: [undefined] }, '~{"o":{"a":{"n":"null"},"c":[{"n":"undefined"}]}}'],
    [new URLSearchParams('b=2&a=9&a=1'), '~{"o":{},"q":"a=9&a=1&b=2"}'],
    [new URL('https://example.com/a?b'), 'https://example.com/a?b'],
    [new ObjectId('a"1'), 'a"1'],
    [new ObjectId('~a'), '~"~a"'],
    [[new ObjectId('a1'), new ObjectId({ n: 1 })], '~["a1",{"o":{"n":1}}]']
  ]
  for (const [key, id] of ids) t.equal(keyId(key, LIMITS), id)
  t.equal(String(keyOf('~{"o":{},"q":"a=9&a=1&b=2"}')), 'a=9&a=1&b=2')
})

t.test('the spellings of a key are the text, number and bigint that print alike', async (t) => {
  const alone = ['007', '7.0', ' 7', '', '-0', '0x7', '~7', 'Infinity', 'seven', NaN, true, [7], new Date(7)]
  const families = [
    ['7', 7, 7n], ['0', 0, 0n], ['-3', -3, -3n], ['1.5', 1.5], ['1e+21', 1e21],
    ['9007199254740993', 9007199254740993n], ...alone.map((key) => [key])
  ]
  for (const prefix of ['', partitionPrefix('acme')]) {
    for (const family of families) {
      const ids = family.map((key) => prefix + keyId(key, LIMITS))
      for (const id of ids) t.strictSame(spellingsOf(id), ids.filter((other) => other !== id), id)
    }
  }
})

t.test('an undefined member is no member, and the loader gets the objects that the caller gave', async (t) => {
  const asked = []
  const cache = openCache(t, { get: (key) => asked.push(key) })
  const keys = [
    { page: 1, category: undefined }, { page: 1 }, { page: 1, category: null },
    new ObjectId('a1'), new ObjectId('a1'), new ObjectId('b2'),
    new URLSearchParams('a=1&b=2'), new URLSearchParams('b=2&a=1'), new URLSearchParams('a=2&b=2')
  ]
  t.same(await cache.getMany(keys), [1, 1, 2, 3, 3, 4, 5, 5, 6])
  t.ok(asked.every((key) => keys.includes(key)))
  await cache.clear('a1')
  t.equal(await cache.has(new ObjectId('a1')), false)
})

t.test('an error names the member at fault', async (t) => {
  const cache = openCache(t)
  const cases = [
    [{ a: { deep: [1] }, filter: { 'on match': [1, () => {}] } }, 'a function at key.filter["on match"][1];'],
    [{ a: { deep: [1] }, since: new Date(NaN) }, 'an invalid date at key.since;'],
    [[new Set()], 'an instance of Set at key[0];']
  ]
  for (const [key, message] of cases) await t.rejects(cache.get(key), { code: 'ASC_ERR_INVALID_KEY', message })
})

t.test('a key that the caller goes on changing keeps its URLs and ids', async (t) => {
  const getMany = (keys) => keys.map(({ owner, url }) => `${owner.toJSON()} ${url.search}`)
  const cache = openCache(t, { getMany })
  const key = { owner: new ObjectId('a1'), url: new URL('https://example.com/?1') }
  const first = cache.get(key)
  key.url.search = '2'
  t.same(await Promise.all([first, cache.get(key)]), ['a1 ?1', 'a1 ?2'])
  key.url.search = '3'
  const third = cache.get(key)
  key.owner = new ObjectId('b2')
  await t.rejects(third, { code: 'ASC_ERR_INVALID_KEY', message: /changed while.*ObjectId/ })
})
