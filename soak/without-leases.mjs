/** The layer as a cache without leases would use Redis: every miss loads, and every write lands, however late it is. */
export function withoutLeases (layer) {
  const open = (host) => {
    const store = layer.open(host)
    const { getMany, set, release } = Object.getPrototypeOf(store)
    return Object.assign(store, {
      async getMany (reads) {
        const answers = await getMany.call(store, reads.map((read) => ({ ...read, lease: false })))
        return answers.map((answer) => answer ?? { lease: 'none' })
      },
      async set (write) {
        if (write.lease !== 'none') return await set.call(store, write)
        await store.clear(write, true)
        const [answer] = await getMany.call(store, [{ id: write.id, key: write.key, lease: true }])
        if (answer?.lease !== undefined) await set.call(store, { ...write, lease: answer.lease })
        return true
      },
      release (lease) {
        if (lease !== 'none') release.call(store, lease)
      }
    })
  }
  return { ...layer, open }
}
