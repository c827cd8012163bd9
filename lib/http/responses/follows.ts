// What `follows` means on a route, where the request stands for the key.
import type { FastifyRequest } from 'fastify'
import type { Followed } from '../../cache/changes/settings.js'

/** A column's name alone stands for a parameter of the route. Without one for it, the route follows the whole table. */
export function followsOfRoute (url: string, follows: readonly Followed[]): Followed[] {
  return follows.map((followed) => {
    const { table, column, pick } = followed
    if (column === undefined || pick !== undefined) return followed
    const names = parametersFor(url.replaceAll('::', ''), table, column)
    if (names.length === 0) return { table }
    const valuesIn = ({ params }: FastifyRequest): unknown[] => {
      return names.map((name) => (params as Record<string, unknown>)[name])
    }
    return { table, column, pick: (request) => valuesIn(request as FastifyRequest) }
  })
}

/**
 * For `{ users: 'id' }` that is `:userId` or `:user_id`, or else `:id`. But in `/people/:personId/posts/:id` no rule of
 * spelling tells which one is that of `people`, so unless `:id` comes right after the table's name, it may be any.
 */
function parametersFor (url: string, table: string, column: string): string[] {
  const parameters = Array.from(url.matchAll(/:(\w+)/g), ([, name]) => name as string)
  const ofTable = plain(table.slice(table.lastIndexOf('.') + 1))
  const qualified = parameters.find((name) => plain(name) === ofTable.replace(/s$/, '') + plain(column))
  if (qualified !== undefined) return [qualified]
  const bare = parameters.find((name) => plain(name) === plain(column))
  if (bare === undefined) return []
  const before = Array.from(url.matchAll(/([\w-]+)\/:(\w+)/g)).find(([, , name]) => name === bare)?.[1] ?? ''
  return plain(before) === ofTable ? [bare] : parameters
}

/** For a response's key. One that was stored under another `follows` lacks the tags by which changes find it. */
export function identityOfFollows (follows: readonly Followed[]): string {
  return follows.length === 0 ? '' : JSON.stringify(follows.map(({ table, column }) => [table, column]))
}

function plain (name: string): string {
  return name.replace(/["_-]/g, '').toLowerCase()
}
