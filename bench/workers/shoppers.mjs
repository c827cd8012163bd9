// The shop's load: 50 browsers that read product pages, and now and then a write. Every answer is checked.
import assert from 'node:assert/strict'
import pg from 'pg'
import { ProductRepository } from '../../examples/shop/products/repository.mjs'
import { seeded, zipf } from '../harness/data.mjs'
import { ACCEPT_ENCODING, decode } from '../harness/encodings.mjs'
import { Connection } from '../shop/connection.mjs'
import { PriceHistory } from '../shop/prices.mjs'
import { PRODUCTS, titleOf } from '../shop/rows.mjs'

const CONNECTIONS = 50
const SKEW = 0.9
const WRITE_SHARE = 0.02
/** The default `maxLag`. */
const LONG_STALE = 1000

const BROWSER = [
  'Host: shop.example',
  'Connection: keep-alive',
  'sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"',
  'sec-ch-ua-mobile: ?0',
  'sec-ch-ua-platform: "Linux"',
  'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  'Accept: application/json, text/plain, */*',
  'Sec-Fetch-Site: same-origin',
  'Sec-Fetch-Mode: cors',
  'Sec-Fetch-Dest: empty',
  'Referer: https://shop.example/',
  `Accept-Encoding: ${ACCEPT_ENCODING}`,
  'Accept-Language: en-US,en;q=0.9',
  'Cookie: session=5f0c2a9e7b1d4c36a8e0; theme=dark'
].join('\r\n')

const random = seeded(2)
const drawRank = zipf(PRODUCTS, SKEW, random)
/** By popularity. */
const products = Array.from({ length: PRODUCTS }, (_, index) => ({
  id: index + 1,
  request: Buffer.from(`GET /catalog/${index + 1} HTTP/1.1\r\n${BROWSER}\r\n\r\n`),
  history: new PriceHistory(),
  /** The last page from each port, so that the same bytes are not decoded again. */
  seen: new Map()
}))

let setup
let browsers
let outsider

async function ask ({ connection }, request) {
  const response = await connection.send(request)
  if (!response.head.startsWith('HTTP/1.1 200')) throw new Error(`${response.head}\n\n${response.body}`)
  return response
}

function priceIn ({ head, body }, product, port) {
  const seen = product.seen.get(port)
  if (seen?.body.equals(body)) return seen.cents
  const encoding = /\r\ncontent-encoding: (\w+)/i.exec(head)?.[1]
  assert.equal(encoding !== undefined, setup.compress, 'the page is compressed if the case says so')
  const { title, cents, seller, reviews } = JSON.parse(decode(body, encoding))
  assert.ok(title === titleOf(product.id) && seller.startsWith('Seller') && reviews.length > 0, 'the right page')
  product.seen.set(port, { body, cents })
  return cents
}

async function read (browser, product) {
  const askedAt = performance.now()
  const response = await ask(browser, product.request)
  const took = performance.now() - askedAt
  return { took, staleness: product.history.staleness(priceIn(response, product, browser.port), askedAt) }
}

function writeThroughApp (browser, id, cents) {
  const json = JSON.stringify({ cents })
  return ask(browser, [
    `PUT /admin/products/${id} HTTP/1.1`,
    BROWSER,
    `Authorization: Bearer ${setup.adminToken}`,
    'Content-Type: application/json',
    `Content-Length: ${json.length}`,
    '',
    json
  ].join('\r\n'))
}

function drawForWrite () {
  const product = products[drawRank()]
  return product.history.isChanging ? drawForWrite() : product
}

function write (browser) {
  const { id, history } = drawForWrite()
  if (random() < setup.outsideShare) return history.raise((cents) => outsider.reprice(id, cents))
  return history.raise((cents) => writeThroughApp(browser, id, cents))
}

/** Connects, and reads each page once. */
export async function open (options) {
  setup = options
  outsider = new ProductRepository({ database: new pg.Pool({ connectionString: setup.databaseUrl, max: 4 }) })
  browsers = Array.from({ length: CONNECTIONS }, (_, index) => {
    const port = setup.ports[index % setup.ports.length]
    return { port, connection: new Connection(port) }
  })
  await Promise.all(setup.ports.map(async (port) => {
    const unread = setup.kind === 'uncached' ? [] : [...products]
    await Promise.all(browsers.filter((browser) => browser.port === port).map(async (browser) => {
      while (unread.length > 0) await read(browser, unread.pop())
    }))
  }))
}

/** Each browser sends its next request as soon as the last is answered. */
export async function browse (milliseconds) {
  const startedAt = performance.now()
  const latencies = []
  const stale = []
  let writes = 0
  await Promise.all(browsers.map(async (browser) => {
    while (performance.now() - startedAt < milliseconds) {
      if (random() < WRITE_SHARE) {
        await write(browser)
        writes++
      } else {
        const { took, staleness } = await read(browser, products[drawRank()])
        latencies.push(took)
        if (staleness > 0) stale.push(staleness)
      }
    }
  }))
  const requests = latencies.length + writes
  return {
    requests,
    rate: requests / (performance.now() - startedAt) * 1000,
    p99: Float64Array.from(latencies).sort()[Math.floor(0.99 * latencies.length)],
    stale: stale.length / latencies.length,
    longStale: stale.filter((staleness) => staleness > LONG_STALE).length / latencies.length,
    stalest: stale.reduce((most, staleness) => Math.max(most, staleness), 0)
  }
}
