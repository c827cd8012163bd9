const line = (index) => ({
  sku: `sku-${1000 + index}`,
  title: `Walnut side table, model ${index}`,
  price: 19.5 + index,
  inStock: index % 3 > 0,
  quantity: 1 + index % 4
})

/** A user with order lines, whose JSON is about `bytes` long. */
export function user (id, bytes = 0) {
  const orders = Array.from({ length: Math.floor(bytes / 100) }, (_, index) => line(index))
  return { id, name: `User ${id}`, email: `${id}@example.com`, orders }
}

/** Flat strings in a shuffled order, so that reading them in turn does not walk through the heap in step. */
export function shuffledKeys (count) {
  const next = seeded(1)
  const keys = JSON.parse(JSON.stringify(Array.from({ length: count }, (_, index) => `user:${index}`)))
  const shuffled = [...keys]
  for (let index = count - 1; index > 0; index--) {
    const other = Math.floor(next() * (index + 1))
    ;[shuffled[index], shuffled[other]] = [shuffled[other], shuffled[index]]
  }
  return { keys, shuffled }
}

/** Numbers from 0 up to 1, the same ones for the same seed. */
export function seeded (seed) {
  return () => {
    seed = seed + 0x9e3779b9 | 0
    let mixed = Math.imul(seed ^ seed >>> 16, 0x85ebca6b)
    mixed = Math.imul(mixed ^ mixed >>> 13, 0xc2b2ae35)
    return ((mixed ^ mixed >>> 16) >>> 0) / 2 ** 32
  }
}

/** Draws ranks below `count` with a chance proportional to 1 / (rank + 1) ** skew. */
export function zipf (count, skew, random) {
  let total = 0
  const sums = Float64Array.from({ length: count }, (_, rank) => (total += (rank + 1) ** -skew))
  return () => {
    const drawn = random() * total
    let low = 0
    for (let high = count - 1; low < high;) {
      const middle = low + high >> 1
      if (sums[middle] < drawn) low = middle + 1
      else high = middle
    }
    return low
  }
}

/** Microseconds of CPU that this process has used. */
export function cpuTime () {
  const { user, system } = process.cpuUsage()
  return user + system
}
