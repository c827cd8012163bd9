// An app in a process of its own. Its loader asks the parent, and it must exit by itself once the app has closed.
import Fastify from 'fastify'
import { layersOf, packageWithSkew } from './recipe.mjs'

const { recipe, skew } = JSON.parse(process.argv[2])
const wallClock = Date.now
Date.now = () => wallClock() + skew
const asc = packageWithSkew(skew)

let answerLoad
const get = (key) => new Promise((resolve) => {
  answerLoad = resolve
  process.send({ load: key })
})
const app = Fastify()
await app.register(asc.ascPlugin, { layers: ['memory', ...layersOf(asc, recipe)], caches: { test: { get } } })
await app.ready()
const cache = app.asc.cache('test')

const methods = {
  read: (key, times) => Promise.all(Array.from({ length: times }, () => cache.get(key))),
  has: (key) => cache.has(key),
  clear: (key) => cache.clear(key)
}
process.on('message', async ({ id, method, args, loaded }) => {
  if (method === undefined) answerLoad(loaded)
  else process.send({ id, result: await methods[method](...args) })
})
process.on('disconnect', () => app.close())
process.send({ id: 0 })
