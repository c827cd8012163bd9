// Serves three requests, and prints the spans and the Prometheus metrics that they left.
import { setTimeout as sleep } from 'node:timers/promises'
import { context } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import Fastify from 'fastify'
import { ascPlugin } from 'fastify-asc'
import { Registry } from 'prom-client'
import { traceLoads } from './opentelemetry.mjs'
import { registerCacheMetrics } from './prometheus.mjs'

const contextManager = new AsyncLocalStorageContextManager()
context.setGlobalContextManager(contextManager.enable())
const exporter = new InMemorySpanExporter()
const tracer = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).getTracer('demo')
traceLoads(tracer, contextManager)

const inSpan = (name, work) => tracer.startActiveSpan(name, (span) => work().finally(() => span.end()))

const app = Fastify()
await app.register(ascPlugin, {
  caches: { userCache: { get: (id) => inSpan('SELECT users', () => sleep(20, { id })) } }
})
app.get('/users/:id', (request, reply) => {
  return inSpan(`GET ${request.url}`, () => reply.cachedGet('userCache', request.params.id))
})

const registry = new Registry()
registerCacheMetrics(registry, () => app.asc.report())
app.get('/metrics', (_, reply) => {
  reply.type(registry.contentType)
  return registry.metrics()
})

for (const id of [1, 1, 2]) await app.inject(`/users/${id}`)

function printSpans (parentId, indent) {
  const children = exporter.getFinishedSpans().filter((span) => span.parentSpanContext?.spanId === parentId)
  for (const span of children) {
    console.log(indent + span.name)
    printSpans(span.spanContext().spanId, `${indent}  `)
  }
}
printSpans(undefined, '')
console.log((await app.inject('/metrics')).body.match(/\n.*userCache.*/g).join(''))
await app.close()
