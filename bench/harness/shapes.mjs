// Kinds of value that strain the estimate of an entry's size in different ways, as a cache's settings.
import { user } from './data.mjs'

const list = (length, item) => Array.from({ length }, (_, index) => item(index))
const fields = (count, name) => Object.fromEntries(list(count, (index) => [name(index), index + 0.5]))

export const shapes = {
  'a number': { get: (key) => key.length },
  'a small object': { get: (key) => user(key) },
  '1 KB of JSON': { get: (key) => user(key, 1024) },
  '256 KB of JSON': { get: (key) => user(key, 256 * 1024) },
  'many short strings': { get: (key) => list(100, (index) => `${key}/${index}`) },
  'two-byte text': { get: (key) => `${key} 日本語のテキスト`.repeat(200) },
  'a slice of a large string': { get: (key) => key.padEnd(8192, '.').slice(0, 200) },
  '100 fields': { get: () => fields(100, (index) => `field${index}`) },
  'fields named by the data': { get: (key) => fields(8, (index) => `${key}/${index}`) },
  'fields named by numbers': { get: (key) => fields(4, (index) => 250 * index + key.length) },
  'dates, a Map and a Set': {
    get: (key) => ({ dates: list(5, (index) => new Date(index)), map: new Map([[key, 1]]), set: new Set([key]) })
  },
  'a small Buffer': { get: (key) => Buffer.from(key) },
  'own and shared tags': {
    get: (key) => user(key),
    tags: (key) => [key, `team:${key.slice(0, -1)}`, `pair:${key.slice(5) >> 1}`, 'users']
  }
}
