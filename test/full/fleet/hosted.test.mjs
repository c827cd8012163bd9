// The ways in which hosted services differ from a Redis on the same machine.
import { execFile, execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { redisLayer } from 'fastify-asc'
import { Redis } from 'ioredis'
import t from 'tap'
import { slowLink } from '../../fleet/suite/slow-link.mjs'
import { eventually, openCache, origin, recorder } from '../../support/helpers.mjs'
import { ROOT } from '../../support/markdown.mjs'
import { freePort, startRedis } from '../../support/redis.mjs'

t.setTimeout(300_000)
const folder = mkdtempSync(join(tmpdir(), 'asc-tls-'))
t.teardown(() => rmSync(folder, { recursive: true, force: true }))

function makeCertificate (name, ...more) {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', `${name}.key`]
  const subject = ['-subj', `/CN=${name}`, '-days', '2', '-out', `${name}.crt`]
  execFileSync('openssl', ['req', '-x509', ...key, ...subject, ...more], { cwd: folder, stdio: 'pipe' })
  return join(folder, `${name}.crt`)
}

const authority = makeCertificate('authority')
const signed = ['-CA', authority, '-CAkey', 'authority.key', '-addext', 'subjectAltName=DNS:localhost']
const tlsPort = await freePort()
const server = await startRedis(t, {
  config: [
    `tls-port ${tlsPort}`,
    `tls-cert-file ${makeCertificate('localhost', ...signed)}`,
    `tls-key-file ${join(folder, 'localhost.key')}`,
    'tls-auth-clients no'
  ]
})
const admin = server.client()
const tls = { ca: readFileSync(authority) }

function open (t, name, layer, settings) {
  const logger = recorder()
  return { cache: openCache(t, { name, layers: [layer], logger, ttl: '1h', timeout: '5m', ...settings }), logger }
}

t.jobs = 4

for (const scheme of ['rediss', 'valkeys']) {
  t.test(`${scheme}:// checks the certificate, and names the host in its handshake`, async (t) => {
    const { port, greetings } = await slowLink(t, tlsPort)
    const program = `
      const { createCache, redisLayer } = require('fastify-asc')
      const layers = [redisLayer({ url: '${scheme}://localhost:${port}', timeout: '30s' })]
      const cache = createCache({
        name: '${scheme}',
        layers,
        logger: { info () {}, warn: (_, line) => console.log(line) }
      })
      cache.get('key', () => 1).then(() => cache.close())`
    const run = (env) => promisify(execFile)(process.execPath, ['-e', program], { cwd: ROOT, env })
    t.match((await run({})).stdout, /until it recovers: .*certificate/)
    t.equal(await admin.exists(`asc:e::${scheme}:key`), 0)
    t.equal((await run({ NODE_EXTRA_CA_CERTS: authority })).stdout, '')
    t.equal(await admin.exists(`asc:e::${scheme}:key`), 1)
    t.ok(greetings.length >= 2 && greetings.every((hello) => hello.includes('localhost')))
  })
}

for (const [kind, port, options] of [['TLS', tlsPort, { tls }], ['plain', server.port, {}]]) {
  t.test(`a ${kind} handshake that takes longer than the timeout is no outage`, async (t) => {
    const link = await slowLink(t, port, { delay: 1200 })
    const client = new Redis({ host: 'localhost', port: link.port, lazyConnect: true, ...options })
    const { cache, logger } = open(t, kind, redisLayer({ client, timeout: '7s' }))
    await cache.get('key', () => {
      link.delay = 0
      return 1
    })
    t.same([await admin.exists(`asc:e::${kind}:key`), logger.warnings], [1, []])
  })
}

t.test('a value that takes longer than the timeout to travel is cached, and no other cache suffers', async (t) => {
  const { port } = await slowLink(t, server.port, { bytesPerSecond: 1_500_000 })
  const layer = redisLayer({ url: `redis://127.0.0.1:${port}`, timeout: '3s' })
  const db = origin({ large: 'x'.repeat(8_000_000), small: 1 })
  const [large, small] = ['large', 'small'].map((name) => open(t, name, layer, { get: db.get }))
  let travelling = true
  const reads = large.cache.get('large').then(() => large.cache.get('large')).finally(() => { travelling = false })
  await eventually(async () => await small.cache.get('small') === 1 && !travelling, 120_000)
  t.same([(await reads).length, db.loads, large.logger.warnings, small.logger.warnings], [8_000_000, 2, [], []])
})

t.test('a large write does not hide a Redis that has frozen', async (t) => {
  const frozen = await startRedis(t)
  const { cache, logger } = open(t, 'test', redisLayer({ url: frozen.url, timeout: '3s' }))
  const value = await cache.get('key', () => {
    frozen.freeze()
    return 'x'.repeat(8_000_000)
  })
  t.equal(value.length, 8_000_000)
  t.match(logger.warnings.join(), /until it recovers: no answer within 3000 ms/)
})
