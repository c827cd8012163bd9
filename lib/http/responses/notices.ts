// Says why a route's response was not stored, and what to set: once for each route and reason.
import type { Logger } from '../../data/store.js'
import { describeRead, isParsed } from './reads/reads.js'

const VOUCH = 'Set "response.partition" to keep one for each user, or "response.shared: true" if all get the same'
const OPT_OUT = 'If that is always so, set "response: false"'
/** After this many variants of which none was asked for again, the route is taken to get no hits. */
const UNUSED_VARIANTS = 100

/** What a response says of itself is as its author meant it, and is only information. The rest may be a surprise. */
const REASONS = {
  credentials: ['warn', (what) => `the request has ${what}, which counts as credentials. ${VOUCH}`],
  read: ['warn', (read) => `its handler reads ${describeRead(read)}, which may differ between requests. ${VOUCH}`],
  personal: ['warn', () => 'it is built from a cache of one partition or request. Give the route the same ' +
    '"partition"; for a partition that the code chooses by itself, set "track: false"'],
  cookie: ['warn', () => 'it sets a cookie. Set the cookie in a hook before the handler; for @fastify/session, set ' +
    '"saveUninitialized: false" and "rolling: false"'],
  long: ['warn', (limit) => `its URL and headers pass ${limit} characters. Raise "maxKeyLength", or leave ` +
    'parameters out with "response.query"'],
  large: ['info', (limit) => `it is larger than ${limit} bytes. Raise "maxValueBytes"`],
  untaken: ['info', () => 'no layer took it. If none is failing, raise the "maxBytes" of the memory layer'],
  left: ['info', () => 'its client left, and its handler may have stopped early for that. Nothing needs setting'],
  slow: ['info', (limit) => `its handler took more than ${limit} ms. Raise "timeout"`],
  status: ['info', (status) => `its status is ${status}. ${OPT_OUT}`],
  header: ['info', (header) => `it has "${header}". To speak to browsers alone, use the "http" setting`],
  private: ['info', (header) => `it has "cache-control: ${header}". A private response needs "response.partition". ` +
    OPT_OUT],
  form: ['info', (form) => `it ${form}. ${OPT_OUT}`],
  ttl: ['info', (setting) => `"${setting}" is 0. Raise that to keep it`],
  value: ['info', () => 'it or a value in it was cleared meanwhile, or a value was stale or failed to load. That ' +
    'passes, and nothing needs setting']
} satisfies Record<string, readonly [keyof Logger, (detail: string) => string]>

export type Reason = keyof typeof REASONS

export class Notices {
  private readonly told = new Set<string>()
  private unusedVariants = 0

  constructor (private readonly logger: Logger, private readonly route: string) {}

  notStored (reason: Reason, detail = ''): void {
    if (this.told.has(reason)) return
    const [level, explain] = REASONS[reason]
    this.say(level, reason, `a response was not stored, because ${explain(detail)}`)
  }

  /** For a route that states `response` in vain. That is all there is to say of it. */
  neverCached (why: string): void {
    this.say('warn', 'unused', `"response" has no effect, because ${why}`)
    for (const reason of ['ttl', 'private', 'untaken']) this.told.add(reason)
  }

  sharedDespiteUser (): void {
    const problem = 'its handler reads request.user, yet all users get the first one\'s response'
    const advice = 'If it is personal, set "response.partition" in place of "shared" or "privacy: \'public\'"'
    this.say('info', 'shared', `${problem}. ${advice}`)
  }

  /** A second page was stored for one URL. */
  variantStored (reads: readonly string[]): void {
    const outside = reads.filter((read) => !isParsed(read))
    const list = (): string => (outside.length > 0 ? outside : reads).map(describeRead).join(', ')
    const advice = 'If all get the same, set "response.shared: true"'
    if (outside.some((read) => !read.startsWith('header:')) && !this.told.has('divided')) {
      this.say('info', 'divided', `its responses are divided by what its handler reads: ${list()}. ${advice}`)
    }
    if (reads.length === 0 || ++this.unusedVariants !== UNUSED_VARIANTS) return
    const problem = `its handler reads ${list()}, and no two requests have agreed in that`
    this.say('warn', 'unique', `${problem}. ${advice}, and leave it to a hook to read a header`)
  }

  variantServed (): void {
    this.unusedVariants = -Infinity
  }

  private say (level: keyof Logger, reason: string, message: string): void {
    if (this.told.has(reason)) return
    this.told.add(reason)
    const { route } = this
    this.logger[level]({ route, reason }, `fastify-asc: route ${route}: ${message}`)
  }
}
