// Tells an origin that refuses a key from one that is down. A batch that fails for a key is worth splitting, while
// further calls during an outage would only add to it.
import { isRecord } from '../../util/options.js'

/** SQL's class of data exceptions: text where a uuid belongs, an integer out of range, a NUL in text. */
const DATA_EXCEPTION = /^22[0-9A-Z]{3}$/

/** What Mongoose and the MongoDB driver throw for a malformed id. */
const CAST_ERRORS: readonly unknown[] = ['CastError', 'BSONError']

/** How many errors deep an ORM may have wrapped its driver's. */
const MAX_WRAPPERS = 3

export function blamesInput (error: unknown, wrappers = 0): boolean {
  if (!isRecord(error) || wrappers > MAX_WRAPPERS) return false
  if (DATA_EXCEPTION.test(String(error.sqlState ?? error.code))) return true
  if (CAST_ERRORS.includes(error.name) || error.statusCode === 400) return true
  return blamesInput(error.cause ?? error.original, wrappers + 1)
}
