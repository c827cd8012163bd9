// The adapters in examples/observability, with the real prom-client and the real OpenTelemetry SDK.
import { fileURLToPath } from 'node:url'
import { context, SpanStatusCode, trace } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { ascPlugin } from 'fastify-asc'
import { Registry } from 'prom-client'
import t from 'tap'
import { observeCaches, traceLoads } from '../../examples/observability/opentelemetry.mjs'
import { registerCacheMetrics } from '../../examples/observability/prometheus.mjs'
import { gate, openApp, openCache, settle } from '../support/helpers.mjs'
import { run } from '../support/process.mjs'

const contextManager = new AsyncLocalStorageContextManager()
context.setGlobalContextManager(contextManager.enable())

function tracing (t) {
  const exporter = new InMemorySpanExporter()
  const tracer = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).getTracer('test')
  t.teardown(traceLoads(tracer, contextManager))
  const pathOf = (span) => {
    const parent = exporter.getFinishedSpans().find((other) => {
      return other.spanContext().spanId === span.parentSpanContext?.spanId
    })
    return parent === undefined ? span.name : `${pathOf(parent)} > ${span.name}`
  }
  return {
    exporter,
    mark: (name) => tracer.startSpan(name).end(),
    inSpan: (name, work) => tracer.startActiveSpan(name, (span) => work().finally(() => span.end())),
    paths: () => exporter.getFinishedSpans().map(pathOf).sort()
  }
}

/** Two sibling contexts with a cache of one name. Together: 3 hits, 2 misses. */
async function twins (t) {
  const app = await openApp(t, {})
  for (const reads of [2, 3]) {
    await app.register(async (child) => {
      await child.register(ascPlugin, { caches: { users: { get: (id) => id } } })
      for (let read = 0; read < reads; read++) await child.asc.cache('users').get(1)
    })
  }
  return app
}

t.test("a loader's spans are children of its load, and the caller's are not", async (t) => {
  const { inSpan, mark, paths } = tracing(t)
  const hold = gate()
  const cache = openCache(t, {
    async get (id) {
      mark(`connect ${id}`)
      await hold
      mark(`query ${id}`)
      return id
    }
  })
  const requests = [['first', 1], ['second', 2], ['waiter', 1]].map(([name, id]) => inSpan(name, async () => {
    await cache.get(id)
    mark('render')
  }))
  await settle()
  hold.open()
  await Promise.all(requests)
  t.strictSame(paths(), [
    'first', 'first > load test', 'first > load test > connect 1', 'first > load test > query 1', 'first > render',
    'second', 'second > load test', 'second > load test > connect 2', 'second > load test > query 2', 'second > render',
    'waiter', 'waiter > render'
  ])
})

t.test('the load span is not left active', async (t) => {
  const { inSpan } = tracing(t)
  const active = []
  const layer = { get () {}, set () { active.push(trace.getActiveSpan().name) }, clear () {} }
  const cache = openCache(t, { layers: [layer], get: (id) => id })
  await inSpan('request', () => cache.get(1))
  t.strictSame(active, ['request'])
})

t.test('a failed batch is one span with the error, and no keys', async (t) => {
  const { exporter } = tracing(t)
  const cache = openCache(t, { getMany () { throw new Error('down') } })
  await t.rejects(cache.getMany([1, 2]), { message: 'down' })
  const [span, ...others] = exporter.getFinishedSpans()
  t.strictSame(others, [])
  t.equal(span.status.code, SpanStatusCode.ERROR)
  t.equal(span.events[0].attributes['exception.message'], 'down')
  t.strictSame(span.attributes, { 'cache.name': 'test', 'cache.namespace': '', 'cache.key_count': 2 })
})

t.test('OpenTelemetry collects the counters', async (t) => {
  const app = await twins(t)
  const reader = new (class extends MetricReader {
    async onShutdown () {}
    async onForceFlush () {}
  })()
  observeCaches(new MeterProvider({ readers: [reader] }).getMeter('test'), () => app.asc.report())
  const { errors, resourceMetrics } = await reader.collect()
  const points = resourceMetrics.scopeMetrics[0].metrics.flatMap(({ descriptor, dataPoints }) => {
    return dataPoints.filter(({ attributes }) => attributes['cache.name'] === 'users').map(({ attributes, value }) => {
      return [attributes.result ?? descriptor.name, value]
    })
  })
  t.strictSame(errors, [])
  t.strictSame(Object.fromEntries(points), {
    hit: 3,
    stale: 0,
    miss: 2,
    'asc.loads': 2,
    'asc.memory': 2 * app.asc.report().find(({ name }) => name === 'users').bytes
  })
})

t.test('prom-client scrapes the counters', async (t) => {
  const app = await twins(t)
  const registry = new Registry()
  registerCacheMetrics(registry, () => app.asc.report())
  const first = await registry.metrics()
  t.match(first, '\nasc_hits_total{cache="users",cache_namespace=""} 3\n')
  t.match(first, '\nasc_layer_entries{cache="users",cache_namespace="",layer="memory"} 2\n')
  t.equal(await registry.metrics(), first, 'a scrape adds nothing')
  await app.asc.get('a', () => 1)
  t.match(await registry.metrics(), '\nasc_loads_total{cache="asc",cache_namespace=""} 1\n')
})

t.test('the demo runs', async (t) => {
  const output = await run(process.execPath, [
    fileURLToPath(new URL('../../examples/observability/demo.mjs', import.meta.url))
  ])
  t.match(output, 'GET /users/1\n  load userCache\n    SELECT users\nGET /users/1\nGET /users/2\n')
  t.match(output, 'asc_misses_total{cache="userCache",cache_namespace=""} 2')
})
