// Tells the pages of one release of a route from those of another. It is taken once for each route.
import type { FastifyInstance, FastifySchema } from 'fastify'
import { digest } from './reads/text.js'

/** `settings` is whatever else decides what a page holds, who gets it and what clears it. */
export function fingerprintOf (server: FastifyInstance, schema: FastifySchema | undefined, settings: object): string {
  const { response, querystring, params, headers } = schema ?? {}
  const seen = new Map<object, number>()
  let text = describe({ settings, response, querystring, params, headers }, seen)
  const shared = new Map(Object.entries(server.getSchemas()).sort(([a], [b]) => a < b ? -1 : 1))
  // A shared schema counts if the route refers to it, directly or through others.
  for (let before = Infinity; shared.size < before;) {
    before = shared.size
    const referred = [...text.matchAll(/"\$ref":"([^"#]+)/g)].map(([, id]) => id as string)
    for (const [id, definition] of shared) {
      if (!referred.some((reference) => id.replace(/#$/, '').endsWith(reference))) continue
      shared.delete(id)
      text += describe(definition, seen)
    }
  }
  return digest(text).slice(0, 12)
}

/** As JSON would, but also for the schemas of type providers, which are instances with functions and cycles. */
function describe (value: unknown, seen: Map<object, number>): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value !== 'object' || value === null || value instanceof RegExp) return String(value)
  if (seen.has(value)) return `#${seen.get(value)}`
  seen.set(value, seen.size)
  const fields = value instanceof Map || value instanceof Set ? [...value.entries()] : fieldsOf(value)
  return `{${fields.map(([name, field]) => `${describe(name, seen)}:${describe(field, seen)}`).join()}}`
}

/** Zod keeps an object's fields behind the getter `shape`, and fills `_cached` when it first parses. */
function fieldsOf (value: object): Array<[string, unknown]> {
  const names = new Set([...Object.keys(value), ...'shape' in value ? ['shape'] : []])
  names.delete('_cached')
  return [...names].map((name) => [name, Reflect.get(value, name)])
}
