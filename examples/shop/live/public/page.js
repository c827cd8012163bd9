const TOKEN = 'demo-token'
const LOG_LENGTH = 50
/** The time at which a bar is full, in milliseconds. */
const FULL_BAR = 350
/** A string or a number in JSON. */
const LITERAL = /("(?:[^"\\]|\\.)*"|\d+)/

const etags = new Map()
const lastBodies = new Map()
const times = { memory: [], redis: [], origin: [] }
const $ = (selector, within = document) => within.querySelector(selector)
const milliseconds = (time) => `${time.toFixed(time < 10 ? 1 : 0)} ms`

/** Who answered, by the Cache-Status header. A miss that made no query was rebuilt from cached values. */
function tierOf (response, method, queries) {
  if (!response.ok && response.status !== 304) return 'refused'
  if (method === 'POST') return 'outside'
  if (method === 'PUT') return 'write'
  const status = response.headers.get('cache-status') ?? ''
  const layer = /detail=(\w+)/.exec(status)?.[1]
  if (layer !== undefined) return layer
  if (status.includes('collapsed')) return 'shared'
  return queries === 0 ? 'rebuilt' : 'origin'
}

function describeStatus (response, tier, queries) {
  if (tier === 'outside') return 'The shop is not told. Read the catalog again.'
  const status = `${response.status} ${response.headers.get('cache-status') ?? response.statusText}`
  if (tier === 'rebuilt') return `${status} · from cached values, no query`
  return queries === 0 ? status : `${status} · ${queries} ${queries === 1 ? 'query' : 'queries'}`
}

async function send ({ url, tenant, admin, revalidate }, { method = 'GET', body } = {}) {
  const headers = {}
  if (tenant !== undefined) headers['x-tenant'] = tenant
  if (admin !== undefined) headers.authorization = `Bearer ${TOKEN}`
  if (revalidate !== undefined && etags.has(url)) headers['if-none-match'] = etags.get(url)
  if (body !== undefined) headers['content-type'] = 'application/json'

  let request = `${method} ${url}${tenant === undefined ? '' : ` as ${tenant}`}`
  try {
    // The browser's own cache must stay out of it.
    const response = await fetch(url, { method, headers, body, cache: 'no-store' })
    const [time, queries] = response.headers.get('server-timing').match(/[\d.]+/g).map(Number)
    const tier = tierOf(response, method, queries)
    if (tier === 'outside') request = 'Straight to the database'
    if (response.headers.has('etag')) etags.set(url, response.headers.get('etag'))
    show({ tier, request, time, status: describeStatus(response, tier, queries), body: await response.text() })
  } catch {
    show({ tier: 'refused', request, time: 0, status: 'The shop does not answer. Is it running?', body: '' })
  }
}

/** The body as text, with a mark on each value that differs from the last answer to the same request. */
function markChanges (request, body) {
  const parts = body.split(LITERAL)
  const before = lastBodies.get(request) ?? parts
  lastBodies.set(request, parts)
  return parts.map((part, index) => {
    if (part === before[index]) return index % 2 === 1 ? part : part.replaceAll(',', ', ')
    return Object.assign(document.createElement('mark'), { textContent: part })
  })
}

function show ({ tier, request, time, status, body }) {
  const row = $('#answer').content.firstElementChild.cloneNode(true)
  row.dataset.tier = tier
  for (const [name, text] of Object.entries({ tier, request, time: milliseconds(time), status })) {
    $(`.${name}`, row).textContent = text
  }
  $('.body', row).append(...tier === 'refused' || body === '' ? [body] : markChanges(request, body))
  $('.bar i', row).style.width = `${Math.min(100, 100 * time / FULL_BAR)}%`
  $('#log').prepend(row)
  $('#log').children[LOG_LENGTH]?.remove()
  $('#log').scrollTop = 0

  times[tier]?.push(time)
  const answered = tier === 'shared' ? 'origin' : tier
  for (const card of $('#tiers').children) card.classList.toggle('answered', card.dataset.tier === answered)
}

function redisProblem (layers) {
  const redis = layers.filter(({ name }) => name === 'redis')
  if (redis.length === 0) return 'off: set REDIS_URL'
  return redis.some(({ skipped }) => skipped) ? 'down, and bypassed' : undefined
}

function showTiers (layers) {
  for (const card of $('#tiers').children) {
    const { tier } = card.dataset
    const sorted = times[tier].toSorted((a, b) => a - b)
    const problem = tier === 'redis' ? redisProblem(layers) : undefined
    card.classList.toggle('off', problem !== undefined)
    $('output', card).textContent = sorted.length === 0 ? '–' : milliseconds(sorted[sorted.length >> 1])
    $('small', card).textContent = problem ?? (sorted.length === 0 ? 'no answers yet' : `median of ${sorted.length}`)
  }
}

function counterRow ({ name, layers, hits, misses, sharedLoads, loads, entries, bytes }) {
  const row = document.createElement('tr')
  const stack = layers.map((layer) => layer.name).join(' → ')
  for (const cell of [name, stack, hits, misses, sharedLoads, loads, entries, bytes]) {
    row.insertCell().textContent = cell.toLocaleString()
  }
  return row
}

async function refresh () {
  const report = await fetch('/stats', { cache: 'no-store' }).then((response) => response.json(), () => undefined)
  if (report === undefined) return
  const caches = report.filter(({ name }) => name !== 'asc' && name !== 'asc.cache')
  showTiers(caches.flatMap(({ layers }) => layers))
  $('#counters').replaceChildren(...caches.map(counterRow))
}

for (const button of document.querySelectorAll('button[data-url]:not(#outside)')) {
  button.addEventListener('click', async () => {
    const length = Number(button.dataset.times ?? 1)
    await Promise.all(Array.from({ length }, () => send(button.dataset)))
    await refresh()
  })
}

$('#outside').addEventListener('click', async () => {
  await send($('#outside').dataset, { method: 'POST' })
  await refresh()
})

for (const form of document.forms) {
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    await send(form.dataset, { method: 'PUT', body: JSON.stringify(Object.fromEntries(new FormData(form))) })
    await refresh()
  })
}

setInterval(refresh, 2000)
refresh()
