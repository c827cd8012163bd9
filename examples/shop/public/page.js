const TOKEN = 'demo-token'
const LOG_LENGTH = 50
/** The time at which a bar is full, in milliseconds. */
const FULL_BAR = 350

const etags = new Map()
const times = { memory: [], redis: [], origin: [] }
const $ = (selector, within = document) => within.querySelector(selector)
const milliseconds = (time) => `${time.toFixed(time < 10 ? 1 : 0)} ms`

/** Who answered, by the Cache-Status header. */
function tierOf (response, method) {
  if (!response.ok && response.status !== 304) return 'refused'
  if (method === 'PUT') return 'write'
  const status = response.headers.get('cache-status') ?? ''
  return /detail=(\w+)/.exec(status)?.[1] ?? (status.includes('collapsed') ? 'shared' : 'origin')
}

async function send ({ url, tenant, admin, revalidate }, { method = 'GET', body, query = '' } = {}) {
  const headers = {}
  if (tenant !== undefined) headers['x-tenant'] = tenant
  if (admin !== undefined) headers.authorization = `Bearer ${TOKEN}`
  if (revalidate !== undefined && etags.has(url)) headers['if-none-match'] = etags.get(url)
  if (body !== undefined) headers['content-type'] = 'application/json'

  const request = `${method} ${url}${tenant === undefined ? '' : ` as ${tenant}`}`
  try {
    // The browser's own cache must stay out of it.
    const response = await fetch(url + query, { method, headers, body, cache: 'no-store' })
    const time = Number(response.headers.get('server-timing').split('=')[1])
    if (response.headers.has('etag')) etags.set(url, response.headers.get('etag'))
    const status = `${response.status} ${response.headers.get('cache-status') ?? response.statusText}`
    show({ tier: tierOf(response, method), request, time, status, body: await response.text() })
  } catch {
    show({ tier: 'refused', request, time: 0, status: 'The shop does not answer. Is it running?', body: '' })
  }
}

function show ({ tier, request, time, status, body }) {
  const row = $('#answer').content.firstElementChild.cloneNode(true)
  row.dataset.tier = tier
  for (const [name, text] of Object.entries({ tier, request, time: milliseconds(time), status, body })) $(`.${name}`, row).textContent = text
  $('.body', row).title = body
  $('.bar i', row).style.width = `${Math.min(100, 100 * time / FULL_BAR)}%`
  $('#log').prepend(row)
  $('#log').children[LOG_LENGTH]?.remove()

  times[tier]?.push(time)
  for (const card of $('#tiers').children) card.classList.toggle('answered', card.dataset.tier === (tier === 'shared' ? 'origin' : tier))
}

function showTiers (layers) {
  const redis = layers.filter(({ name }) => name === 'redis')
  for (const card of $('#tiers').children) {
    const { tier } = card.dataset
    const sorted = times[tier].toSorted((a, b) => a - b)
    const problem = tier === 'redis' && (redis.length === 0 ? 'off: set REDIS_URL' : redis.some(({ skipped }) => skipped) && 'down, and passed over')
    card.classList.toggle('off', Boolean(problem))
    $('output', card).textContent = sorted.length === 0 ? '–' : milliseconds(sorted[sorted.length >> 1])
    $('small', card).textContent = problem || (sorted.length === 0 ? 'no answers yet' : `median of ${sorted.length}`)
  }
}

async function refresh () {
  const report = await fetch('/stats', { cache: 'no-store' }).then((response) => response.json(), () => undefined)
  if (report === undefined) return
  const caches = report.filter(({ name }) => name !== 'asc' && name !== 'asc.cache')
  showTiers(caches.flatMap(({ layers }) => layers))
  $('#counters').replaceChildren(...caches.map(({ name, layers, hits, misses, sharedLoads, loads, entries, bytes }) => {
    const row = document.createElement('tr')
    for (const cell of [name, layers.map((layer) => layer.name).join(' → '), hits, misses, sharedLoads, loads, entries, bytes]) {
      row.insertCell().textContent = cell.toLocaleString()
    }
    return row
  }))
}

for (const button of document.querySelectorAll('button[data-url]')) {
  button.addEventListener('click', async () => {
    const length = Number(button.dataset.times ?? 1)
    // A browser sends requests for one URL one after the other, so each gets a query of its own.
    await Promise.all(Array.from({ length }, (_, index) => send(button.dataset, { query: length > 1 ? `?${index}` : '' })))
    await refresh()
  })
}

for (const form of document.forms) {
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    await send(form.dataset, { method: 'PUT', body: JSON.stringify(Object.fromEntries(new FormData(form))) })
    await refresh()
  })
}

setInterval(refresh, 2000)
refresh()
