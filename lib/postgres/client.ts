import { within } from '../util/clock.js'
import { fail } from '../util/errors.js'

/** What `postgresChanges` needs of a database client. A `pg` pool, `fastify.pg` and PGlite all have it. */
export interface PostgresClient {
  query (text: string, values?: string[]): PromiseLike<{ rows: unknown[] }>
}

/** A query on a connection that has gone silent would never end, and nothing would be read again. */
const PATIENT_SECONDS = 5
const LATE = Symbol('late')

/**
 * Runs a statement that answers with JSON as text, in the column `answer` of one row. Only text goes either way, so no
 * client's own conversions come into it.
 */
export async function ask<T> (client: PostgresClient, text: string, values: string[]): Promise<T> {
  const result = await patiently(Promise.resolve(client.query(text, values)))
  const { answer } = (result?.rows?.[0] ?? {}) as { answer?: unknown }
  if (typeof answer === 'string') return JSON.parse(answer) as T
  throw setupError('the client\'s query(text, values) does not resolve to { rows }. Give a pg pool, or wrap the client')
}

/** Counts the seconds one by one, so that a stalled event loop is not taken for a silent database. */
async function patiently<T> (answer: Promise<T>): Promise<T> {
  for (let second = 0; second < PATIENT_SECONDS; second++) {
    const result = await within(1000, answer, (): typeof LATE => LATE)
    if (result !== LATE) return result
  }
  throw fail('ASC_ERR_TIMEOUT', `the database did not answer within ${PATIENT_SECONDS} s`)
}

export function setupError (problem: string, cause?: unknown): Error {
  return fail('ASC_ERR_CHANGES_SETUP', `postgresChanges: ${problem}`, cause)
}
