// What `follows` means on a route, where the request stands for the key.
import type { FastifyRequest } from 'fastify'
import type { Followed } from '../../cache/changes/settings.js'

/**
 * A column's name alone stands for the route's parameter of that name. For `{ users: 'id' }` that is `:userId` or
 * `:user_id`, or else `:id`. A route without such a parameter follows the whole table.
 */
export function followsOfRoute (url: string, follows: readonly Followed[]): Followed[] {
  const parameters = Array.from(url.replaceAll('::', '').matchAll(/:(\w+)/g), ([, name]) => name as string)
  return follows.map((followed) => {
    const { table, column, pick } = followed
    if (column === undefined || pick !== undefined) return followed
    const ofTable = plain(table.slice(table.lastIndexOf('.') + 1))
    const wanted = [ofTable.replace(/s$/, '') + plain(column), plain(column)]
    const [name] = wanted.flatMap((spelling) => parameters.filter((parameter) => plain(parameter) === spelling))
    if (name === undefined) return { table }
    return { table, column, pick: (request) => ((request as FastifyRequest).params as Record<string, unknown>)[name] }
  })
}

/** For a response's key. One that was stored under another `follows` lacks the tags by which changes find it. */
export function identityOfFollows (follows: readonly Followed[]): string {
  return follows.length === 0 ? '' : JSON.stringify(follows.map(({ table, column }) => [table, column]))
}

function plain (name: string): string {
  return name.replace(/["_]/g, '').toLowerCase()
}
