// Hits behind the real @fastify/compress, which is given a zlib that counts its calls.
import { Readable, Transform } from 'node:stream'
import zlib from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import t from 'tap'
import { ascPlugin, memoryLayer, redisLayer } from 'fastify-asc'
import { eventually, gate, openApp, settle } from '../support/helpers.mjs'
import { cached, get, head, HIT, listen, logInto, send, statusOf } from '../support/http.mjs'
import { startRedis } from '../support/redis.mjs'

const redis = await startRedis(t)
const VALUE = { text: Array.from({ length: 1000 }, (_, index) => `é${index}`).join(' ') }
const BODY = JSON.stringify(VALUE)
const GZIP = { 'accept-encoding': 'gzip' }
const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync, deflate: zlib.inflateSync }
const KINDS = {
  cachedGet: {
    options: {},
    handler: (load) => (_request, reply) => reply.cachedGet('key', load),
    cache: (app) => app.asc
  },
  'a cached response': { options: cached(), handler: (load) => load, cache: (app) => app.asc.responses }
}
let prefixes = 0

function decoded ({ headers, rawPayload, bytes = rawPayload }) {
  return String(DECODERS[headers['content-encoding']]?.(bytes) ?? bytes)
}

/** `next` holds what stands in for the coming gzip streams. */
function countingZlib () {
  const counter = { calls: 0, next: [], zlib: {} }
  for (const name of ['createGzip', 'gzipSync', 'createBrotliCompress', 'brotliCompressSync']) {
    counter.zlib[name] = (...args) => {
      counter.calls++
      return counter.next.shift() ?? zlib[name](...args)
    }
  }
  return counter
}

/** A gzip stream that gives its first bytes, and the rest once `rest` is open. */
function heldGzip (rest) {
  return new Transform({
    transform (chunk, _encoding, done) {
      const bytes = zlib.gzipSync(chunk)
      this.push(bytes.subarray(0, 20))
      rest.then(() => done(null, bytes.subarray(20)), done)
    }
  })
}

for (const [kind, { options, handler, cache }] of Object.entries(KINDS)) {
  /** `before` and `after` are `onSend` hooks around that of @fastify/compress. */
  async function open (t, { plugin, asc, route, before, after, load = () => VALUE, setUp } = {}) {
    const messages = []
    const counter = countingZlib()
    const app = await openApp(t, undefined, logInto(messages))
    await app.register(compress, { zlib: counter.zlib, ...plugin })
    await app.register(ascPlugin, asc)
    await setUp?.(app)
    if (before) app.addHook('onSend', before)
    if (after) app.addHook('onRoute', (declared) => { declared.onSend = [...declared.onSend, after] })
    app.get('/', { exposeHeadRoute: false, ...options, ...route }, handler(load))
    return Object.assign(app, { counter, messages })
  }

  for (const [path, syncThreshold] of [['at once', 2 ** 20], ['as a stream', 0]]) {
    const openWith = (t, settings = {}) => open(t, { ...settings, plugin: { syncThreshold, ...settings.plugin } })

    t.test(`${kind}, compressed ${path}`, async (t) => {
      t.test('each encoding is made once, and a hit has the bytes and headers of the miss', async (t) => {
        const app = await openWith(t, { setUp: (app) => app.register(cors, { origin: true }) })
        const seen = ({ rawPayload, headers }) => {
          return [rawPayload, ...['content-encoding', 'content-type', 'vary', 'etag'].map((name) => headers[name])]
        }
        for (const [index, encoding] of ['gzip', 'br'].entries()) {
          const first = await get(app, '/', { 'accept-encoding': encoding })
          const hit = await get(app, '/', { 'accept-encoding': encoding })
          t.same(seen(hit), seen(first))
          t.same([decoded(hit), statusOf(hit), hit.headers['content-encoding']], [BODY, HIT, encoding])
          t.same([hit.headers.vary, hit.headers['content-length']], ['Origin, accept-encoding', hit.rawPayload.length])
          const short = await get(app, '/', { 'accept-encoding': encoding, 'if-none-match': hit.headers.etag })
          t.same([short.statusCode, short.body, short.headers['content-length']], [304, '', undefined])
          t.same([short.headers.etag, short.headers.vary], [hit.headers.etag, hit.headers.vary])
          t.equal(app.counter.calls, index + 1)
        }
        t.same(app.messages, [])
      })

      t.test('every request gets what @fastify/compress gives a route without the cache', async (t) => {
        const onRequest = async ({ headers }, reply) => { reply.headers(JSON.parse(headers['x-set'] ?? '{}')) }
        const app = await openWith(t, { plugin: { encodings: ['gzip', 'br'] }, route: { onRequest } })
        app.get('/plain', { onRequest }, () => VALUE)
        const accepted = ['gzip', 'br', 'br, gzip', 'br, gzip;q=0.5', 'gzip;q=0', 'identity', '*', 'deflate', '']
        const preset = [{ 'content-encoding': 'other' }, { 'content-range': 'bytes 0-1/2' }, { vary: ['a', 'b'] }]
        const requests = [
          ...accepted.map((value) => ({ 'accept-encoding': value })),
          ...preset.map((headers) => ({ ...GZIP, 'x-set': JSON.stringify(headers) })),
          { ...GZIP, 'x-no-compression': '' },
          {}
        ]
        const seen = ({ rawPayload, headers }) => [rawPayload, headers['content-encoding'], String(headers.vary)]
        for (const headers of [...requests, ...requests]) {
          t.same(seen(await get(app, '/', headers)), seen(await get(app, '/plain', headers)), JSON.stringify(headers))
        }
      })

      t.test('HEAD gets the headers that it would without the cache', async (t) => {
        const app = await openWith(t, { route: { exposeHeadRoute: true } })
        app.get('/plain', () => VALUE)
        const seen = ({ body, headers }) => [body, headers['content-encoding'], headers['content-length'], headers.vary]
        const plain = seen(await head(app, '/plain', GZIP))
        const { etag } = (await get(app, '/', GZIP)).headers
        t.same([seen(await head(app, '/', GZIP)), seen(await head(app, '/', GZIP))], [plain, plain])
        t.equal((await head(app, '/', { ...GZIP, 'if-none-match': etag })).statusCode, 304)
      })

      t.test('a route that is declared for HEAD too describes the bytes of its GET', async (t) => {
        const app = await openWith(t)
        app.route({ method: ['GET', 'HEAD'], url: '/both', ...options, handler: handler(() => VALUE) })
        const url = `${await listen(app)}/both`
        const whole = await send(url, { headers: GZIP })
        const { body, headers } = await send(url, { method: 'HEAD', headers: GZIP })
        t.same([body, headers['content-encoding'], headers.etag], ['', 'gzip', whole.headers.etag])
        t.same([Number(headers['content-length']), app.counter.calls], [whole.bytes.length, 1])
      })

      t.test('a burst on a cold key compresses once', async (t) => {
        const app = await openWith(t)
        const answers = await Promise.all(Array.from({ length: 10 }, () => get(app, '/', GZIP)))
        t.same([new Set(answers.map(decoded)), app.counter.calls], [new Set([BODY]), 1])
      })

      t.test('a hook before it that changes the payload or the type is not bypassed', async (t) => {
        const before = async ({ headers }, reply, payload) => {
          if (headers.type) reply.type(headers.type)
          return payload.concat(headers.suffix ?? '')
        }
        const app = await openWith(t, { before })
        for (const suffix of ['1', '', '2', '', '1']) {
          t.equal(decoded(await get(app, '/', { ...GZIP, suffix })), BODY + suffix)
        }
        t.equal(app.counter.calls, 4)
        t.equal((await get(app, '/', { ...GZIP, type: 'image/png' })).body, BODY)
      })

      t.test('a hook before it that changes bytes in place is not bypassed, and changes the tag', async (t) => {
        const before = async ({ headers }, _reply, payload) => { payload.write(headers.first) }
        const app = await openWith(t, { before, load: () => Buffer.from(BODY) })
        const tags = new Set()
        for (const first of ['a', '{', 'b', '{']) {
          const response = await get(app, '/', { ...GZIP, first })
          t.equal(decoded(response), first + BODY.slice(1))
          tags.add(response.headers.etag)
        }
        t.same([tags.size, app.counter.calls], [3, 3])
      })

      t.test('a hook after it gets the same kind of payload on a hit, and cannot spoil the kept bytes', async (t) => {
        const streams = []
        const after = async ({ headers }, _reply, payload) => {
          streams.push(payload instanceof Readable)
          const chunks = payload instanceof Readable ? await payload.toArray() : [payload]
          return Buffer.concat(headers.wipe ? chunks.map((chunk) => chunk.fill(0)) : chunks)
        }
        const app = await openWith(t, { after })
        for (let round = 0; round < 2; round++) {
          t.ok((await get(app, '/', { ...GZIP, wipe: '1' })).rawPayload.every((byte) => byte === 0))
          t.equal(decoded(await get(app, '/', GZIP)), BODY)
        }
        t.same([new Set(streams), app.counter.calls], [new Set([syncThreshold === 0]), 1])
      })

      t.test('compressed bytes count towards maxBytes, and leave with their entry', async (t) => {
        let value = VALUE
        const app = await openWith(t, { load: () => value })
        await get(app, '/', GZIP)
        const { bytes } = cache(app).stats()
        const brotli = await get(app, '/', { 'accept-encoding': 'br' })
        t.ok(cache(app).stats().bytes >= bytes + brotli.rawPayload.length)
        value = { text: 'y'.repeat(2000) }
        await cache(app).clearAll()
        t.equal(decoded(await get(app, '/', GZIP)), JSON.stringify(value))
      })

      t.test('what memory has read from Redis is compressed once too', async (t) => {
        const prefix = `compression${++prefixes}:`
        const layers = () => ['memory', redisLayer({ url: redis.url, prefix, timeout: 10_000, maxLag: '1m' })]
        const first = await openWith(t, { asc: { layers: layers() } })
        const second = await openWith(t, { asc: { layers: layers() } })
        await get(first, '/', GZIP)
        const answers = [await get(second, '/', GZIP), await get(second, '/', GZIP)]
        t.same(answers.map(statusOf), ['asc; hit; detail=redis', HIT])
        t.same([answers.map(decoded), second.counter.calls], [[BODY, BODY], 1])
      })
    })
  }

  t.test(`${kind}, and the options of @fastify/compress`, async (t) => {
    const encodings = async (app) => {
      return [await get(app, '/', GZIP), await get(app, '/', GZIP)].map(({ headers }) => headers['content-encoding'])
    }
    const off = [
      { plugin: { threshold: 100_000 } },
      { plugin: { global: false } },
      { route: { compress: false } },
      { route: { compress: { threshold: 100_000 } } }
    ]
    for (const settings of off) t.same(await encodings(await open(t, settings)), [undefined, undefined])

    const stored = await open(t, { route: { compress: { zlibOptions: { level: 0 } } } })
    t.same(await encodings(stored), ['gzip', 'gzip'])
    t.ok((await get(stored, '/', GZIP)).rawPayload.length > Buffer.byteLength(BODY))

    let refusals = 0
    const onUnsupportedEncoding = (_encoding, _request, reply) => {
      reply.code(406).headers({ 'content-encoding': 'gzip', vary: 'accept-encoding' })
      return zlib.gzipSync(`refusal ${++refusals}`)
    }
    const strict = await open(t, { plugin: { onUnsupportedEncoding } })
    await get(strict, '/', { 'accept-encoding': 'identity' })
    for (const count of [1, 2]) t.equal(decoded(await get(strict, '/', { 'accept-encoding': 'x' })), `refusal ${count}`)
    t.equal(decoded(await get(strict, '/', GZIP)), BODY)
  })

  t.test(`${kind}: compress may come after the plugin, or in a child with a prefix`, async (t) => {
    const counter = countingZlib()
    const app = await openApp(t, {})
    app.register(async (child) => {
      await child.register(compress, { zlib: counter.zlib })
      child.addHook('onSend', async () => {})
      child.get('/', { ...options, onSend: async () => {} }, handler(() => VALUE))
    }, { prefix: '/child' })
    for (const url of ['/child', '/child/']) {
      await get(app, url, GZIP)
      const { calls } = counter
      const hit = await get(app, url, GZIP)
      t.same([hit.headers['content-encoding'], decoded(hit), counter.calls], ['gzip', BODY, calls], url)
    }
  })

  t.test(`${kind}: an app's own hook that compresses runs every time`, async (t) => {
    let runs = 0
    const onSend = async (_request, reply, payload) => {
      reply.headers({ 'content-encoding': 'gzip', vary: 'accept-encoding' })
      return zlib.gzipSync(payload + ++runs)
    }
    const app = await open(t, { route: { onSend } })
    for (const count of [1, 2]) t.equal(decoded(await get(app, '/', GZIP)), BODY + count)
  })

  t.test(`${kind}: odd values of Accept-Encoding keep no more bytes`, async (t) => {
    const app = await open(t)
    await get(app, '/', GZIP)
    await get(app, '/', GZIP)
    const { bytes } = cache(app).stats()
    for (let index = 0; index < 70; index++) {
      await get(app, '/', { 'accept-encoding': `gzip, ${'x'.repeat(index * 4)}` })
    }
    t.same([decoded(await get(app, '/', GZIP)), cache(app).stats().bytes], [BODY, bytes])
  })

  t.test(`${kind}: compressed bytes that do not fit are sent and not kept`, async (t) => {
    const text = 'x'.repeat(600_000)
    const app = await open(t, {
      asc: { layers: [memoryLayer({ maxBytes: 2 ** 20 })], maxValueBytes: 2 ** 20 },
      plugin: { zlibOptions: { level: 0 } },
      load: () => text
    })
    await get(app, '/', { 'accept-encoding': 'br' })
    const answers = [await get(app, '/', GZIP), await get(app, '/', GZIP)]
    t.ok(answers.every((answer) => decoded(answer) === text && statusOf(answer) === HIT))
    t.same([app.counter.calls, cache(app).stats().bytes <= 2 ** 20], [3, true])
  })

  t.test(`${kind}, while a stream is being compressed`, async (t) => {
    /** The first request has begun to get its bytes, and three more have reached the hook. */
    async function midway (t) {
      let arrived = 0
      const app = await open(t, { plugin: { syncThreshold: 0 }, before: async () => { arrived++ } })
      const url = await listen(app)
      await send(url)
      const rest = gate()
      app.counter.next.push(heldGzip(rest))
      const first = send(url, { headers: GZIP })
      first.catch(() => {})
      await eventually(() => app.counter.calls === 1)
      const others = Promise.all([1, 2, 3].map(() => send(url, { headers: GZIP })))
      await eventually(() => arrived === 5)
      await settle()
      return { app, url, rest, first, others }
    }

    t.test('other requests wait for its bytes', async (t) => {
      const { app, rest, first, others } = await midway(t)
      rest.open()
      t.same([await first, ...await others].map(decoded), [BODY, BODY, BODY, BODY])
      t.same([app.counter.calls, app.messages], [1, []])
    })

    const endings = {
      fails: ({ rest }) => rest.fail(new Error('zlib')),
      'loses its client': ({ first }) => first.leave()
    }
    for (const [ending, cut] of Object.entries(endings)) {
      t.test(`nothing is kept of one that ${ending}`, async (t) => {
        const scene = await midway(t)
        cut(scene)
        await t.rejects(scene.first)
        t.same((await scene.others).map(decoded), [BODY, BODY, BODY])
        const { calls } = scene.app.counter
        t.same([decoded(await send(scene.url, { headers: GZIP })), scene.app.counter.calls], [BODY, calls])
      })
    }
  })
}
