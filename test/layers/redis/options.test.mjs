import { redisLayer } from 'fastify-asc'
import { Cluster, Redis } from 'ioredis'
import t from 'tap'

const url = 'redis://127.0.0.1:1'
const client = new Redis(url, { lazyConnect: true })
const cluster = new Cluster([{ host: '127.0.0.1', port: 1 }], { lazyConnect: true })
/** The members by which node-redis differs from ioredis. */
const nodeRedis = { isOpen: false, sendCommand () {}, duplicate () {} }

// No cache uses these layers, so none connects.
t.test('a bad option is a coded error that says what would do', async (t) => {
  const cases = [
    [undefined, /expected an object/],
    [{}, /neither was given/],
    [{ url, client }, /both were given/],
    [{ client: {} }, /"client" is an object; expected an ioredis client/],
    [{ client: url }, /Give a URL as redisLayer\(\{ url \}\)/],
    [{ client: nodeRedis }, /a node-redis client.*Pass its URL as redisLayer\(\{ url \}\)/],
    [nodeRedis, /a node-redis client/],
    [{ url: 6379 }, /does not start with redis:/],
    [{ url, prefix: 1 }, /"prefix" is 1/],
    [{ url, prefix: '\ud800' }, /well-formed/],
    [{ client: cluster, prefix: 'a{}:' }, /hash tags/],
    [{ url, timeout: 0 }, /"timeout" is 0/],
    [{ url, timeout: Infinity }, /from 1 ms to 1 h/],
    [{ url, timeout: 'soon' }, /a duration/],
    [{ url, maxLag: 5 }, /10 ms or more/],
    [{ url, strictInvalidation: 'yes' }, /true or false/],
    [{ url, codec: JSON }, /encode and decode/],
    [{ url, name: 'my redis' }, /"name" is 'my redis'/]
  ]
  for (const [options, message] of cases) {
    t.throws(() => redisLayer(options), { code: 'ASC_ERR_INVALID_OPTION', message })
  }
  t.throws(() => redisLayer({ url, maxlag: 100 }), { code: 'ASC_ERR_UNKNOWN_OPTION', message: /did you mean "maxLag"/ })
})

t.test('a bad URL is refused without being shown', async (t) => {
  const urls = [
    'http://u:secret@localhost',
    'redis://u:secret@localhost:port',
    'redis://u:secret@localhost/main',
    'redis://u:secret%@localhost',
    'redis://u:secret@',
    'redis://'
  ]
  const misplaced = [{ client: 'redis://u:secret@localhost' }, 'redis://u:secret@localhost']
  for (const options of [...urls.map((url) => ({ url })), ...misplaced]) {
    const error = t.throws(() => redisLayer(options), { code: 'ASC_ERR_INVALID_OPTION' })
    t.notMatch(error.stack, /secret/)
  }
})

t.test('layers are in the same place if their database and prefix are', async (t) => {
  const { location } = redisLayer({ url })
  t.equal(redisLayer({ url: url.replace('redis', 'valkey') }).location, location)
  t.equal(redisLayer({ client, timeout: '1s', maxLag: Infinity }).location, location)
  const prefixed = client.duplicate({ keyPrefix: 'app:' })
  for (const other of [{ url: `${url}/1` }, { url, prefix: 'other:' }, { client: prefixed }, { client: cluster }]) {
    t.not(redisLayer(other).location, location)
  }
})
