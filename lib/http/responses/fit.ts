// Which requests a page is right for, and where a request looks next if the page under its key is not.
//
// The first page of a URL is filed under the route's key. It tells what its handler read, and a request with other
// values for those reads has a key of its own below that one. The handler may read more for such a request, so the page
// there can lead further down. A page of another release is passed in the same way, so two releases can share Redis.
import type { FastifyReply } from 'fastify'
import { valuesOf } from '../vary.js'
import type { Fit, Page } from './page.js'
import { isParsed, textOfReads } from './reads/reads.js'
import { digest } from './reads/text.js'
import type { Findings } from './reads/watch.js'
import { decode } from './urls.js'

const HASHED = '#'
const LONGEST_PLAIN = 300
const CONDITIONS = ['range', 'if-match', 'if-modified-since', 'if-unmodified-since']
/** Texts that hold no data. */
const BLANK = /^(undefined|null|true|false|""|&|\{\})$/

/** The pages that one release of a route accepts. */
export class Fits {
  /** A page without a fingerprint says nothing of its reads. It is taken on trust until there is a reason not to. */
  private trustsUnmarked: boolean

  constructor (private readonly fingerprint: string, hasVersion: boolean, private readonly maxKeyLength: number) {
    this.trustsUnmarked = !hasVersion
  }

  /** `undefined` if the page is right for the request. Otherwise, what to add to its key to look further. */
  pathPast (page: Page, reply: FastifyReply): string | undefined {
    const { fit } = page
    const isTrusted = fit === undefined && this.trustsUnmarked && !hasConditions(reply)
    if (isTrusted) return pathPastUnmarked(page, reply)
    if (fit?.release !== this.fingerprint) return `\n${this.fingerprint}`
    const text = textOfReads(fit.reads, reply)
    if (text === fit.seen) return undefined
    const hashed = HASHED + digest(text)
    if (hashed === fit.seen) return undefined
    // Values that are too long for a key make one that is refused.
    return `\n${this.fingerprint}${text.length > this.maxKeyLength ? text : hashed}`
  }

  accepts (page: Page, reply: FastifyReply): boolean {
    return this.pathPast(page, reply) === undefined
  }

  /** The fit of a page whose handler read this. `key` is its request's. */
  describe ({ preset, texts }: Findings, key: string): Fit {
    const reads = texts.map(([read]) => read)
    const text = preset + texts.map(([, value]) => `${value}\n`).join('')
    // Most handlers read the URL's parameters alone. Their hits are spared the hashing.
    const isPlain = text.length <= LONGEST_PLAIN && texts.every(([read, value]) => holdsNoSecret(read, value, key))
    return { release: this.fingerprint, reads, seen: isPlain ? text : HASHED + digest(text) }
  }

  /** The handler has read something outside the key, so a page that does not say what may be somebody else's. */
  distrustUnmarked (): void {
    this.trustsUnmarked = false
  }
}

/** Nobody knows whether the handler of a page without a fingerprint would have answered these. */
function hasConditions ({ request: { headers } }: FastifyReply): boolean {
  return CONDITIONS.some((name) => headers[name] !== undefined)
}

function pathPastUnmarked ({ vary, varied }: Page, { request }: FastifyReply): string | undefined {
  if (varied === '') return undefined
  const values = valuesOf(request, vary)
  return values === varied ? undefined : `\n${vary.join()}\n${values}`
}

function holdsNoSecret (read: string, text: string, key: string): boolean {
  if (BLANK.test(text)) return true
  if (!isParsed(read)) return false
  const shown = decode(key.replaceAll('+', ' ')) + decode(key)
  const strings = text.match(/"[^"]*"/g) ?? []
  return strings.every((quoted) => shown.includes(quoted.slice(1, -1)))
}
