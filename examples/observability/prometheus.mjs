// Exports the counters of fastify-asc with prom-client. They are read at each scrape, so requests pay nothing for them.
import { Counter, Gauge } from 'prom-client'

const OF_CACHE = [
  [Counter, 'asc_hits_total', 'Reads answered with a fresh value', (cache) => cache.hits],
  [Counter, 'asc_stale_hits_total', 'Reads answered with a value past its ttl', (cache) => cache.staleHits],
  [Counter, 'asc_misses_total', 'Reads that no layer answered', (cache) => cache.misses],
  [Counter, 'asc_shared_loads_total', 'Misses answered by the load of another read', (cache) => cache.sharedLoads],
  [Counter, 'asc_loads_total', 'Calls of a loader', (cache) => cache.loads],
  [Counter, 'asc_load_seconds_total', 'Time spent in loaders', (cache) => cache.loadTime / 1000],
  [Counter, 'asc_load_errors_total', 'Loads that failed', (cache) => cache.errors]
]

const OF_LAYER = [
  [Counter, 'asc_layer_hits_total', 'Look-ups that ended at the layer', (layer) => layer.hits],
  [Counter, 'asc_layer_misses_total', 'Look-ups that went past the layer', (layer) => layer.misses],
  [Counter, 'asc_layer_errors_total', 'Operations on the layer that failed', (layer) => layer.errors],
  [Counter, 'asc_layer_evictions_total', 'Entries dropped to make room', (layer) => layer.evictions],
  [Gauge, 'asc_layer_entries', 'Entries held in this process', (layer) => layer.entries],
  [Gauge, 'asc_layer_bytes', 'Estimated memory of those entries', (layer) => layer.bytes],
  [Gauge, 'asc_layer_skipped', 'Above 0 while reads pass the layer by', (layer) => Number(layer.skipped)],
  [Gauge, 'asc_layer_queued', 'Invalidations that have not reached the layer', (layer) => layer.queued]
]

/** `report` is `() => app.asc.report()`, or `() => [cache.stats()]` for a cache from `createCache`. */
export function registerCacheMetrics (registry, report) {
  // Kubernetes set-ups put a label "namespace" on everything, so ours has another name.
  const labelsOf = (cache) => ({ cache: cache.name, cache_namespace: cache.namespace })
  const caches = () => report().map((cache) => [labelsOf(cache), cache])
  const layers = () => {
    return report().flatMap((cache) => cache.layers.map((layer) => [{ ...labelsOf(cache), layer: layer.name }, layer]))
  }

  for (const metric of OF_CACHE) register(registry, metric, ['cache', 'cache_namespace'], caches)
  for (const metric of OF_LAYER) register(registry, metric, ['cache', 'cache_namespace', 'layer'], layers)
}

function register (registry, [Metric, name, help, valueOf], labelNames, rows) {
  registry.registerMetric(new Metric({
    name,
    help,
    labelNames,
    registers: [],
    collect () {
      this.reset()
      // Added up, because sibling contexts without a prefix may each have a cache of one name.
      for (const [labels, stats] of rows()) this.inc(labels, valueOf(stats))
    }
  }))
}
