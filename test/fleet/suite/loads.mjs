import assert from 'node:assert/strict'
import { READ } from '../../../dist/lib/layers/redis/scripts.js'
import { withoutTimers } from '../../support/fleet.mjs'
import { eventually, gate, origin, sleep } from '../../support/helpers.mjs'
import { unlessStalled } from '../../support/stalls.mjs'

const several = (count, make) => Promise.all(Array.from({ length: count }, make))

export async function loads (t, fleet) {
  const test = (name, scenario) => t.test(name, unlessStalled(fleet.servers, scenario))

  await test('four processes', async (t) => {
    const loaders = []
    let answer = gate()
    const processes = await several(4, () => fleet.spawn(t, (_key, instance) => loaders.push(instance) && answer))

    const reads = Promise.all(processes.map(({ call }) => call('read', 'cold', 50)))
    await Promise.all(processes.map(({ call }) => call('has', 'cold')))
    await fleet.awaited(t, 'cold')
    await sleep(1500)
    answer.open('value')
    assert.deepEqual((await reads).flat(), Array(200).fill('value'))
    assert.equal(loaders.length, 1, '50 reads each make one load, although it outlasts a turn of the lease')

    answer = gate()
    const attempts = processes.map(({ call }) => call('read', 'orphan', 50))
    await fleet.awaited(t, 'orphan')
    const victim = await eventually(() => loaders[1])
    victim.child.kill('SIGKILL')
    assert.ok(await eventually(() => loaders[2]), 'another takes over from a loader that is killed')
    answer.open('rescued')
    assert.deepEqual(
      (await Promise.all(attempts.filter((_, index) => processes[index] !== victim))).flat(),
      Array(150).fill('rescued')
    )
    assert.equal(loaders.length, 3, 'and only one')
  })

  const endings = {
    'finds a value': ['first', 'first', 1],
    fails: [new Error('down'), 'second', 2],
    'finds nothing': [undefined, 'second', 2]
  }
  for (const [ending, [row, expected, loads]] of Object.entries(endings)) {
    await test(`a loader that ${ending} wakes those who wait for it`, async (t) => {
      const db = origin({ key: row })
      const [a, b] = [await fleet.join(t, { get: db.get }), await fleet.join(t, { get: db.get })]
      const hold = db.hold()
      const value = await withoutTimers(async () => {
        const first = a.cache.get('key').catch((error) => error)
        await hold.entered
        db.rows.key = 'second'
        const second = b.cache.get('key')
        await fleet.awaited(t, 'key')
        hold.open()
        assert.equal(await first, row)
        return await second
      })
      assert.deepEqual([value, db.loads], [expected, loads])
    })
  }

  const refreshes = {
    staleWhileRevalidate: { ttl: 200, staleWhileRevalidate: '1h' },
    refreshAhead: { ttl: 200_000, refreshAhead: 0.001 }
  }
  for (const [name, settings] of Object.entries(refreshes)) {
    await test(`${name} refreshes once for the fleet, and nobody waits`, async (t) => {
      const db = origin({ key: 'old' })
      const get = (key, { setTtl }) => {
        if (db.rows.key === 'new') setTtl('1000h')
        return db.get(key)
      }
      const instances = await several(3, () => fleet.join(t, { ...settings, get }))
      const readAll = () => Promise.all(instances.map(({ cache }) => cache.get('key')))
      await instances[0].cache.get('key')
      db.rows.key = 'new'
      const hold = db.hold()
      await sleep(210)
      assert.deepEqual(await readAll(), ['old', 'old', 'old'])
      await fleet.awaited(t, 'key')
      assert.deepEqual(await readAll(), ['old', 'old', 'old'])
      hold.open()
      await eventually(async () => (await readAll()).every((value) => value === 'new'))
      assert.equal(db.loads, 2)
    })
  }

  await test('getMany and a cold miss', async (t) => {
    const batches = []
    const hold = gate()
    const getMany = async (keys) => {
      batches.push(keys)
      if (keys[0].startsWith('key')) await hold
      return keys.map((key) => key.toUpperCase())
    }
    const [a, b] = await several(2, () => fleet.join(t, { getMany, regional: false }))
    const range = (name, from, to) => Array.from({ length: to - from }, (_, index) => `${name}-${from + index}`)
    const naming = (name) => a.network.commands.filter((words) => {
      return !words.includes('renew') && words.some((word) => word.includes(`:${name}-`))
    })
    // Every node gets to know the scripts.
    await a.cache.getMany(range('warm', 0, 100))

    await a.cache.get('single-0')
    assert.equal(naming('single').length, 2, 'a cold miss is two round trips')

    batches.length = 0
    const answers = a.network.stall(({ toRedis, subscriber }) => !toRedis && !subscriber)
    const first = a.cache.getMany(range('key', 0, 300))
    await eventually(() => naming('key').flat().filter((word) => word.includes(':key-')).length === 300)
    const asked = naming('key').length
    answers.release()
    await eventually(() => batches.length === 1)
    assert.equal(
      naming('key').filter((words) => words[1] === READ.sha).length,
      asked,
      'all keys are asked for before any answer, and none again'
    )
    assert.ok(asked <= (fleet.deployment.address.kind === 'cluster' ? 32 : 1), 'in one script for each shard')

    const second = b.cache.getMany(range('key', 200, 400))
    await eventually(() => batches.slice(1).flat().length >= 100)
    hold.open()
    assert.deepEqual([await first, await second], [range('KEY', 0, 300), range('KEY', 200, 400)])
    assert.deepEqual(
      batches,
      [range('key', 0, 300), range('key', 300, 400)],
      'each loads, in one call, the keys that the other is not loading'
    )
    const holders = new Set((await fleet.keys(t, '*:key-*')).map(({ admin }) => admin))
    assert.equal(holders.size, (await fleet.deployment.masters()).length, 'every master holds some')
  })
}
