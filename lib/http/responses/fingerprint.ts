// Tells the pages of one release of a route from those of another. It is taken once for each route.
import { crc32 } from 'node:zlib'
import type { FastifyInstance, FastifySchema } from 'fastify'

interface SharedSchema {
  readonly text: string
  /** Its own `$id`, and those of its parts. */
  readonly ids: readonly string[]
}

/** An app may have hundreds of them, and as many routes. */
const sharedSchemas = new WeakMap<object, SharedSchema>()

/** `settings` is whatever else decides what a page holds, who gets it and what clears it. */
export function fingerprintOf (server: FastifyInstance, schema: FastifySchema | undefined, settings: object): string {
  const { response, querystring, params, headers } = schema ?? {}
  let text = describe({ settings, response, querystring, params, headers }, new Map())
  const schemas = Object.entries(server.getSchemas()).sort(([a], [b]) => a < b ? -1 : 1)
  const shared = new Set(schemas.map(([, definition]) => sharedSchemaOf(definition as object)))
  // A shared schema counts if the route refers to it or to a part of it, directly or through others.
  for (let before = Infinity; shared.size < before;) {
    before = shared.size
    const referred = namesIn(text, /"\$ref":"([^"#]+)/g)
    for (const one of shared) {
      if (!referred.some((reference) => one.ids.some((id) => id.endsWith(reference)))) continue
      shared.delete(one)
      text += one.text
    }
  }
  return crc32(text).toString(36)
}

function sharedSchemaOf (definition: object): SharedSchema {
  const known = sharedSchemas.get(definition)
  if (known !== undefined) return known
  const text = describe(definition, new Map())
  const shared = { text, ids: namesIn(text, /"\$id":"([^"#]+)/g) }
  sharedSchemas.set(definition, shared)
  return shared
}

function namesIn (text: string, pattern: RegExp): string[] {
  return Array.from(text.matchAll(pattern), ([, name]) => name as string)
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
