// Gives OpenTelemetry a span for each load of fastify-asc, and metrics from its counters.
import { tracingChannel } from 'node:diagnostics_channel'
import { context, SpanStatusCode, trace } from '@opentelemetry/api'

/**
 * Makes each load a span, and the parent of the spans that its loader starts. `contextManager` is the app's global
 * AsyncLocalStorageContextManager. Returns a function that stops the tracing.
 */
export function traceLoads (tracer, contextManager) {
  const loads = tracingChannel('fastify-asc:load')
  const running = new WeakMap()
  const handlers = {
    start (load) {
      // Keys and partitions can be personal data, so they stay out of the span.
      const attributes = {
        'cache.name': load.cache,
        'cache.namespace': load.namespace,
        'cache.key_count': load.keys.length
      }
      const span = tracer.startSpan(`load ${load.cache}`, { attributes })
      running.set(load, { span, attachment: contextManager.attach(trace.setSpan(context.active(), span)) })
    },
    // The loader has returned its promise. What it awaits keeps the span, and the caller gets its own back.
    end (load) {
      running.get(load)?.attachment.dispose()
    },
    error (load) {
      const span = running.get(load)?.span
      span?.recordException(load.error)
      span?.setStatus({ code: SpanStatusCode.ERROR })
    },
    asyncEnd (load) {
      running.get(load)?.span.end()
    }
  }
  loads.subscribe(handlers)
  return () => loads.unsubscribe(handlers)
}

/** `report` is `() => app.asc.report()`. It is called at each collection, so requests pay nothing. */
export function observeCaches (meter, report) {
  const reads = meter.createObservableCounter('asc.reads', { unit: '{read}', description: 'Reads, by result' })
  const loads = meter.createObservableCounter('asc.loads', { unit: '{load}', description: 'Calls of a loader' })
  const memory = meter.createObservableUpDownCounter('asc.memory', {
    unit: 'By',
    description: 'Estimated memory of the entries'
  })

  meter.addBatchObservableCallback((observer) => {
    for (const [identity, caches] of byIdentity(report())) {
      const attributes = JSON.parse(identity)
      const total = (counter) => caches.reduce((sum, cache) => sum + cache[counter], 0)
      observer.observe(reads, total('hits'), { ...attributes, result: 'hit' })
      observer.observe(reads, total('staleHits'), { ...attributes, result: 'stale' })
      observer.observe(reads, total('misses'), { ...attributes, result: 'miss' })
      observer.observe(loads, total('loads'), attributes)
      observer.observe(memory, total('bytes'), attributes)
    }
  }, [reads, loads, memory])
}

/** Sibling contexts without a prefix may each have a cache of one name. */
function byIdentity (caches) {
  const groups = new Map()
  for (const cache of caches) {
    const identity = JSON.stringify({ 'cache.name': cache.name, 'cache.namespace': cache.namespace })
    groups.set(identity, [...groups.get(identity) ?? [], cache])
  }
  return groups
}
