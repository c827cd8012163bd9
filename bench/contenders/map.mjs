/** The limit: a Map behind an `await`, without a lifetime or counters. When full, it drops the oldest entry. */
export function open ({ load, entries }) {
  const values = new Map()
  const oldest = values.keys()
  async function fill (key) {
    const value = await load(key)
    if (values.set(key, value).size > entries) values.delete(oldest.next().value)
    return value
  }
  return { get: (key) => values.get(key) ?? fill(key) }
}
