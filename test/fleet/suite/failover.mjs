import { eventually, origin } from '../../support/helpers.mjs'

/** Two instances work on while `fail` takes the first master away and its replica takes over. */
export async function throughFailover (t, fleet, fail) {
  const keys = Array.from({ length: 30 }, (_, index) => `key-${index}`)
  const db = origin()
  const fill = (value) => { for (const key of [...keys, 'held']) db.rows[key] = value }
  const join = () => fleet.join(t, { get: db.get, tags: () => ['tag'], ttl: '1h', timeout: '5m', layer: { timeout: 1000 } })
  const [a, b] = [await join(), await join()]
  const readAll = async ({ cache }) => [...new Set(await cache.getMany(keys))].join()
  const [master] = await fleet.deployment.masters()
  await eventually(() => !a.skipped() && !b.skipped())
  fill('old')
  await readAll(a)
  await readAll(b)
  const hold = db.hold()
  const held = a.cache.get('held')
  await hold.entered
  await master.admin.pipeline().publish('replicated', '').wait(1, 10_000).exec()

  await fail(master)
  fill('new')
  await b.cache.clearTags(['tag'])
  t.equal(await readAll(b), 'new', 'requests are answered meanwhile')
  await eventually(async () => await readAll(a) === 'new' && !a.skipped() && !b.skipped(), 60_000)
  hold.open()
  await held
  t.not(await fleet.stored(t, 'held'), 'old', 'a load from before the failover is refused after it')

  await eventually(() => [a, b].every(({ log }) => log.infos.some((line) => line.includes('Redis has recovered'))), 30_000)
  for (const [writer, reader, value] of [[a, b, 'newer'], [b, a, 'newest']]) {
    await readAll(reader)
    const heard = reader.heard.length
    fill(value)
    await writer.cache.clearAll()
    await eventually(() => reader.heard.length > heard)
    const { loads } = db
    t.same([await readAll(reader), await readAll(writer), db.loads - loads], [value, value, keys.length], 'messages and entries are shared again')
  }
  t.match(a.log.warnings, { length: 1, 0: /passed over until it recovers/ })
}
