// Objects that a hook may hand to a handler, and that say nothing of the request beyond which one was chosen.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { Handle } from '../../../cache/handle.js'
import { isCradle, isFactory } from './services.js'

/** What one context shares among all its requests: its decorations, and the container's values and singletons. */
class AppObjects {
  private readonly names = new WeakMap<object, string>()
  private singletons = 0

  constructor (private readonly server: FastifyInstance) {
    for (let owner = server; owner !== null && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
      for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) this.add(name, value)
    }
    this.add('', server)
    const container = server.diContainer
    for (const [name, resolver] of Object.entries(container.registrations)) {
      // Awilix marks `asValue` so, and `aliasTo`, which takes its container to resolve.
      const isValue = resolver.isLeakSafe === true && resolver.resolve.length === 0 && !isFactory(resolver)
      if (isValue) this.add(`di ${name}`, resolver.resolve(container))
    }
  }

  nameOf (value: object): string | undefined {
    const { cache } = this.server.diContainer
    if (cache.size !== this.singletons) {
      this.singletons = cache.size
      for (const [name, entry] of cache) this.add(`di ${String(name)}`, entry.value)
    }
    return this.names.get(value)
  }

  private add (name: string, value: unknown): void {
    const isObject = typeof value === 'function' || (typeof value === 'object' && value !== null)
    if (isObject && !this.names.has(value)) this.names.set(value, `&${JSON.stringify(name)}`)
  }
}

const ofServer = new WeakMap<FastifyInstance, AppObjects>()

/** What stands for the cradle of the request's scope. */
export const CRADLE = '&cradle'

/** `undefined` for an object that has to be compared by its content. */
export function nameOfKnown (value: object, reply: FastifyReply): string | undefined {
  const { request, server } = reply
  // What is read through these is seen as it is read.
  if (value === request || value === reply) return '&'
  if (isCradle(request, value)) return CRADLE
  if (value === request.log || value === server.log) return '&log'
  if (value instanceof Handle) return `&${value.engine.scope} ${JSON.stringify(value.partitionId)}`
  let objects = ofServer.get(server)
  if (objects === undefined) ofServer.set(server, objects = new AppObjects(server))
  return objects.nameOf(value) ?? (isLogger(value) ? '&log' : undefined)
}

function isLogger (value: object): boolean {
  return ['child', 'info', 'warn', 'error'].every((name) => name in value)
}
