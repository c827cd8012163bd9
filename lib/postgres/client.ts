import { within } from '../util/clock.js'
import { fail } from '../util/errors.js'

/** What `postgresChanges` needs of a database client. A `pg` pool, `fastify.pg` and PGlite all have it. */
export interface PostgresClient {
  query (text: string, values?: string[]): PromiseLike<{ rows: unknown[] }>
}

/** A query on a connection that has gone silent would never end, and nothing would be read again. */
const PATIENCE = 5000

/**
 * Runs a statement that answers with JSON as text, in the column `answer` of one row. Only text goes either way, so no
 * client's own conversions come into it.
 */
export async function ask<T> (client: PostgresClient, text: string, values: string[]): Promise<T> {
  const result = await within(PATIENCE, Promise.resolve(client.query(text, values)), () => {
    throw fail('ASC_ERR_TIMEOUT', `the database did not answer within ${PATIENCE} ms`)
  })
  const { answer } = (result?.rows?.[0] ?? {}) as { answer?: unknown }
  if (typeof answer === 'string') return JSON.parse(answer) as T
  throw setupError('the client\'s query(text, values) does not resolve to { rows }. Give a pg pool, or wrap the client')
}

export function setupError (problem: string, cause?: unknown): Error {
  return fail('ASC_ERR_CHANGES_SETUP', `postgresChanges: ${problem}`, cause)
}
