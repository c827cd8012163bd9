import { eventually, origin } from '../../support/helpers.mjs'
import { assertOutageLogged, HEARD_AGAIN, matching, RECOVERED } from './log.mjs'

/** Two instances work on while `fail` takes the first master away and its replica takes over. */
export async function throughFailover (t, fleet, fail) {
  const keys = Array.from({ length: 30 }, (_, index) => `key-${index}`)
  const db = origin()
  const fill = (value) => { for (const key of [...keys, 'held']) db.rows[key] = value }
  const settings = { get: db.get, tags: () => ['tag'], ttl: '1h', timeout: '5m', layer: { timeout: 1000 } }
  const join = () => fleet.join(t, settings)
  const [a, b] = [await join(), await join()]
  const readAll = async ({ cache }) => [...new Set(await cache.getMany(keys))].join()
  /** A slow machine can time out once more on the way back, so this is tried until it holds. */
  const sharesAgain = async (writer, reader, value) => {
    const heard = reader.heard.length
    await writer.cache.clearAll()
    await eventually(() => reader.heard.length > heard, 2000).catch(() => {})
    const { loads } = db
    const values = [await readAll(reader), await readAll(writer)]
    return reader.heard.length > heard && values.every((seen) => seen === value) && db.loads - loads === keys.length
  }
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

  // The log says "heard again" in place of "recovered" if the subscription was the last to come back.
  await eventually(() => matching(a.log.infos, RECOVERED).length + matching(a.log.infos, HEARD_AGAIN).length > 0)
  for (const [writer, reader, value] of [[a, b, 'newer'], [b, a, 'newest']]) {
    fill(value)
    await eventually(() => sharesAgain(writer, reader, value), 60_000)
  }
  assertOutageLogged(t, a.log)
}
