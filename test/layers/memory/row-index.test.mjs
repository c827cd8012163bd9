import t from 'tap'
import { hash } from '../../../dist/lib/layers/memory/hash.js'
import { RowIndex } from '../../../dist/lib/layers/memory/row-index.js'
import { openStore, range } from './support.mjs'

/** An index whose rows are the positions in `ids`. */
function indexOf (ids) {
  const index = new RowIndex({ id: (row) => ids[row] })
  ids.forEach((id, row) => index.add(id, row))
  return index
}

const sizeOf = (index) => [...index.values()].length
const tableBytes = ({ shards }) => shards.reduce((sum, slots) => sum + slots.byteLength, 0)

/** Ids that fall into one bucket of a small table. */
function crowding (count) {
  const ids = []
  for (let number = 0; ids.length < count; number++) if ((hash(`c${number}`) & 0xfff) === 0) ids.push(`c${number}`)
  return ids
}

function twins () {
  const seen = new Map()
  for (let number = 0; ; number++) {
    const id = `t${number}`
    if (seen.has(hash(id))) return [seen.get(hash(id)), id]
    seen.set(hash(id), id)
  }
}

t.test('every id is found while the table grows and shrinks, and an empty one is small', async (t) => {
  const ids = range(120_000, 'user:')
  const index = indexOf(ids)
  let held = ids.map((_, row) => row)
  t.ok(index.map.size < 17_000, 'the Map stays small')
  t.ok(tableBytes(index) < 45 * ids.length)
  for (const kept of [1, 2, 14, 210]) {
    for (const row of held) if (row % kept !== 0) index.delete(ids[row], row)
    held = held.filter((row) => row % kept === 0)
    t.equal(
      ids.filter((id, row) => index.get(id) !== (row % kept === 0 ? row : undefined)).length,
      0,
      `one in ${kept} is left`
    )
    t.equal([...index.values()].sort((a, b) => a - b).join(), held.join())
  }
  for (const row of held) index.delete(ids[row], row)
  t.strictSame([sizeOf(index), tableBytes(index)], [0, 128 * 64])
})

t.test('ids that crowd one bucket are all found, and each can leave', async (t) => {
  const crowd = crowding(40)
  const ids = [...range(16_000), ...crowd]
  const index = indexOf(ids)
  t.equal(index.inTable, 8)
  for (let gone = 0; gone < crowd.length; gone++) {
    index.delete(crowd[gone], 16_000 + gone)
    t.equal(crowd.map((id) => index.get(id)).join(), crowd.map((_, at) => at > gone ? 16_000 + at : undefined).join())
  }
  t.equal(sizeOf(index), 16_000)
})

t.test('a row that returns under a neighbouring id leaves from its new slot', async (t) => {
  const [first, second, third] = crowding(3)
  const ids = [...range(16_000), first, second]
  const index = indexOf(ids)
  index.delete(second, 16_001)
  index.add(ids[16_001] = third, 16_001)
  index.delete(third, 16_001)
  t.strictSame([index.get(first), index.get(third), sizeOf(index)], [16_000, undefined, 16_001])
})

t.test('as ids turn over, the Map stays full in a middling index, and empties in a large one', async (t) => {
  for (const [count, full] of [[20_000, true], [40_000, false]]) {
    const ids = range(count)
    const index = indexOf(ids)
    for (let row = 0; row < count; row++) {
      index.delete(ids[row], row)
      index.add(ids[row] = `next${row}`, row)
    }
    t.ok(full ? index.map.size >= 16_000 : index.map.size < 500, `${index.map.size} of ${count}`)
  }
})

t.test('two keys with one hash are two entries', async (t) => {
  const [one, other] = twins()
  const { store, put, peek } = openStore(t)
  for (const id of [...range(16_000), one]) put(id)
  t.equal(peek(other), undefined)
  put(other)
  t.strictSame([peek(one).value, peek(other).value], [one, other])
  store.delete(other)
  t.strictSame([peek(one).value, peek(other)], [one, undefined])
})

t.test('an id whose hash is 0 is not taken for an empty slot', async (t) => {
  const zero = 'z12296\uf497'
  const index = indexOf([...range(16_000), zero, ...range(5000, 'more')])
  t.strictSame([hash(zero), index.get(zero)], [0, 16_000])
})
