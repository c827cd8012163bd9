// What the cache tells `diagnostics_channel`. A message is built only when its channel has a subscriber.
import { channel, tracingChannel } from 'node:diagnostics_channel'

export const channels = {
  read: channel('fastify-asc:read'),
  invalidate: channel('fastify-asc:invalidate'),
  remove: channel('fastify-asc:remove'),
  mismatch: channel('fastify-asc:mismatch'),
  fault: channel('fastify-asc:fault')
}

const loads = tracingChannel('fastify-asc:load')

export function traceLoad<T> (load: () => Promise<T>, describe: () => object): Promise<T> {
  const traced = loads.start.hasSubscribers || loads.end.hasSubscribers || loads.asyncStart.hasSubscribers ||
    loads.asyncEnd.hasSubscribers || loads.error.hasSubscribers
  return traced ? loads.tracePromise(load, describe()) as unknown as Promise<T> : load()
}
