// The values that a request had for a page's reads when the page was found right for it. The page is right for any
// request with the very same values, and comparing those is far quicker than writing their text and hashing it.
// A mismatch proves nothing: the full check in fit.ts follows.
import type { FastifyReply } from 'fastify'
import { partsOf, presetOf, valueAt, type Source } from './reads.js'

/** Longer values are not worth their room in memory. */
const MAX_LENGTH = 500
const MAX_LISTS = 1000
const OBJECT_START = Symbol('{')
const OBJECT_END = Symbol('}')

interface Place {
  readonly source: Source
  readonly name: string
  /** Whether it is `request.params` or `request.query`, whose fields are compared one by one. */
  readonly hasFields: boolean
}

/** The pages of a route nearly all have the same reads. One list for them all stays in the processor's cache. */
const lists = new Map<string, readonly Place[]>()

export class Snapshot {
  private constructor (
    private readonly places: readonly Place[],
    private readonly values: readonly unknown[],
    readonly size: number
  ) {}

  /** `undefined` if some value is too large, or takes the full check to compare. */
  static take (reads: readonly string[], reply: FastifyReply): Snapshot | undefined {
    const places = placesOf(reads)
    const values = valuesAt(places, reply)
    if (values === undefined || !values.every(isComparable)) return undefined
    const { length } = JSON.stringify(values)
    return length > MAX_LENGTH ? undefined : new Snapshot(places, values.slice(), 2 * length)
  }

  matches (reply: FastifyReply): boolean {
    const values = valuesAt(this.places, reply)
    if (values?.length !== this.values.length) return false
    return values.every((value, index) => value === this.values[index])
  }
}

function placesOf (reads: readonly string[]): readonly Place[] {
  const id = JSON.stringify(reads)
  const known = lists.get(id)
  if (known !== undefined) return known
  const places = Array.from(reads, (read) => {
    const [source, name] = partsOf(read)
    const hasFields = read === 'request:params' || read === 'request:query'
    return { source: interned(source), name: interned(name), hasFields }
  })
  if (lists.size === MAX_LISTS) lists.clear()
  lists.set(id, places)
  return places
}

/** V8 compares the names of properties by address, and other texts letter by letter. */
function interned<Text extends string> (text: Text): Text {
  return Object.keys({ [text]: true })[0] as Text
}

/** All in one flat list. `undefined` if a hook has preset the reply, or a getter refuses the request. */
function valuesAt (places: readonly Place[], reply: FastifyReply): unknown[] | undefined {
  if (presetOf(reply) !== '') return undefined
  const values: unknown[] = []
  try {
    for (const { source, name, hasFields } of places) {
      const value = valueAt(source, name, reply)
      if (hasFields) addFields(values, value)
      else values.push(value)
    }
  } catch {
    return undefined
  }
  return values
}

function addFields (values: unknown[], object: unknown): void {
  const fields = object as Record<string, unknown> | null
  // Fastify's own have no constructor. Asking for the prototype would cost as much as all the rest.
  const isPlain = typeof fields === 'object' && fields !== null && (fields.constructor ?? Object) === Object
  if (!isPlain) {
    values.push(object)
    return
  }
  values.push(OBJECT_START)
  for (const name in fields) values.push(name, fields[name])
  values.push(OBJECT_END)
}

/** An object may have changed by the next request, and still be the same one. */
function isComparable (value: unknown): boolean {
  const type = typeof value
  if (type === 'string' || type === 'number' || type === 'boolean') return true
  return value === undefined || value === null || value === OBJECT_START || value === OBJECT_END
}
