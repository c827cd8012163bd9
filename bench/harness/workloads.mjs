// Seeded streams of keys, each of a pattern that favours or defeats some way of evicting.
import { seeded, zipf } from './data.mjs'

const PATTERNS = {
  'Zipf 0.7': (random) => zipf(50_000, 0.7, random),
  'Zipf 1.0': (random) => zipf(50_000, 1, random),
  'Zipf with scans': (random) => {
    const popular = zipf(50_000, 0.9, random)
    return (index) => index % 20_000 < 15_000 ? popular() : -index
  },
  'Zipf whose favourites change': (random) => {
    const popular = zipf(50_000, 0.9, random)
    return (index) => popular() + 50_000 * Math.floor(index / 20_000)
  },
  // As in a queue of jobs: every third key is used once more, 750 keys later.
  'one late return': () => (index) => index - (index >> 2) - (index % 4 === 3 ? 751 : 0),
  // Half the requests are for 600 steady keys. The others are for new ones, each used again 600 keys later.
  'steady keys among late returns': (random) => {
    let passing = 0
    return () => random() < 0.5 ? Math.floor(600 * random()) : 1200 + (++passing >> 1) - passing % 2 * 600
  },
  'a loop over 2,000 keys': () => (index) => index % 2000,
  // A new key every fourth request, and the newer a key, the more it is asked for.
  'newest first': (random) => {
    const age = zipf(20_000, 0.9, random)
    return (index) => (index >> 2) - age()
  },
  // The chance of a key depends on nothing but the time since its last use, the case for which LRU is the best policy.
  'recency alone': (random) => {
    const stack = []
    return (index) => {
      const depth = Math.floor(-1000 * Math.log(1 - random()))
      const key = random() < 0.1 || depth >= stack.length ? index : stack.splice(stack.length - 1 - depth, 1)[0]
      stack.push(key)
      return key
    }
  }
}

export const WORKLOADS = Object.keys(PATTERNS)

export function generate (name, length = 200_000) {
  const keyAt = PATTERNS[name](seeded(1))
  return Int32Array.from({ length }, (_, index) => keyAt(index))
}
