// Learns what one response depends on, from the start of its handler until its payload has been serialised.
//
// Each read is noted with the value that it had before the handler could change it. That is the value by which a later
// request is judged in place of its handler. A route that vouches for its responses has only its headers watched.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { hasSerializer } from '../../internals.js'
import type { RequestState } from '../../request-state.js'
import { listen } from '../listen.js'
import { watchEntries } from './entries.js'
import { NEVER_SHARED, RAW, RAW_REPLY, RECORD, REPLY, REQUEST } from './kinds.js'
import { CRADLE } from './known-objects.js'
import { contextStoreOf, isParsed, presetOf, readOf, textOfValue, valueOf, type Source } from './reads.js'
import { scopeOf, serviceNames, watchServices } from './services.js'
import { Spy, type Kind, type Name } from './spy.js'
import { exemptLogger, exemptMethods, isUnwatched, unwatched } from './unwatched.js'

/** A handler that looks through all the headers may answer these differently, whoever vouches for it. */
const CONDITIONS = ['range', 'if-range', 'if-match', 'if-modified-since', 'if-unmodified-since']

/** Node 24 looks at the request's socket in these, to find the server's rules for headers. */
const HEADER_WRITERS = [
  'setHeader', 'appendHeader', 'addTrailers', 'writeEarlyHints', 'writeProcessing', 'writeContinue', 'writeInformation'
]

/** A scope that an app gives to several requests can be watched for one of them at a time. */
const watchedScopes = new WeakSet<object>()

export interface WatchedRoute {
  /** The headers that are in the key. */
  readonly vary: readonly string[]
  /** Whether the key leaves out some query parameters. */
  readonly filtersQuery: boolean
  /** Whether it has a partition or says `shared: true`. */
  readonly vouched: boolean
}

/** What a handler has read. */
export interface Findings {
  readonly preset: string
  /** The text of each read's value, in the order of the reads' names. */
  readonly texts: ReadonlyArray<readonly [read: string, text: string]>
  /** The first read of something that cannot be compared between requests. */
  readonly obstacle: string | undefined
}

type Entries = 'header' | 'query'

export class Watch {
  /** Noted on a route that vouches too. */
  readUser = false
  private obstacle: string | undefined = undefined
  private readonly preset: string
  private readonly texts = new Map<string, string>()
  /** What does not count when it is read, mostly because the handler has set it. */
  private readonly written = new Set<string>()
  private readonly undo: Array<() => void> = []
  private readonly proxies = new Map<object, object>()
  private readonly request: FastifyRequest
  private readonly reply: FastifyReply
  private stopped = false
  private givesProxies = true
  private watchesRaw = false
  private usedScope = false
  /** Whether the handler has taken something that would tell it when its client leaves. */
  private heedsClient = false
  private servicesAtStart = ''

  /** `sentBefore` has the headers that hooks have set on the reply. */
  constructor (
    private readonly state: RequestState,
    private readonly route: WatchedRoute,
    private readonly sentBefore: ReadonlyMap<string, unknown>
  ) {
    this.request = state.request
    this.reply = state.reply
    this.preset = presetOf(state.reply)
  }

  /** Whether the client has left, and that may have shaped the response or the findings. */
  get isDisturbed (): boolean {
    return this.heedsClient && this.state.clientLeft
  }

  start (): void {
    const { request, reply } = this
    this.undo.push(exemptLogger(request.server.log), exemptLogger(request.log))
    // A hook may have kept the headers, or handed them to a service.
    this.spyOn(request.raw.headers, RECORD, 'header', (name, value) => {
      if (typeof name === 'string') this.readEntry('header', name)
      return value
    })
    if (!this.route.vouched) this.watchWhatHooksLeft()
    this.spyOn(request, REQUEST, 'request', (name, value) => this.readRequest(name, value))
    if (!this.route.vouched) this.spyOn(reply, REPLY, 'reply', (name, value) => this.readReply(name, value))
  }

  stop (): void {
    if (this.stopped) return
    this.noteScope()
    this.stopped = true
    for (const step of this.undo) step()
  }

  /** Counts a header as read, whether or not the handler is still running. */
  addHeader (name: string): void {
    const read = readOf('header', name)
    if (this.texts.has(read) || this.route.vary.includes(name)) return
    this.record(read, unwatched(() => valueOf(read, this.reply)))
  }

  /** Counts the request's partition of a cache as read, also on a route that vouches. */
  addPartition (cache: string): void {
    const read = readOf('partition', cache)
    if (!this.texts.has(read)) this.record(read, unwatched(() => valueOf(read, this.reply)))
  }

  /** Gives out the headers and the query themselves from now on. Returns whether that changes anything. */
  withdrawProxies (): boolean {
    const changes = this.givesProxies && this.proxies.size > 0 && !this.stopped
    this.givesProxies = false
    return changes
  }

  /** Fastify now looks at the socket, to decide whether to send an empty response. */
  handlerReturnedNothing (): void {
    this.written.add(readOf('request', 'socket'))
  }

  findings (): Findings {
    if (!this.stopped) this.noteScope()
    const texts = [...this.texts].sort(([one], [other]) => one < other ? -1 : 1)
    return { preset: this.preset, texts, obstacle: this.obstacle }
  }

  private watchWhatHooksLeft (): void {
    const { request } = this
    // Two functions with one source may hold different data, such as the fields that each role may see.
    if (hasSerializer(this.reply)) this.obstacle = readOf('reply', 'serializer')
    const store = contextStoreOf(request)
    if (store !== undefined) this.spyOn(store, RECORD, 'context')
    this.watchRawReply()
    const scope = scopeOf(request)
    if (scope === undefined) return
    if (watchedScopes.has(scope)) {
      this.obstacle = readOf('services', '')
      return
    }
    this.servicesAtStart = serviceNames(request)
    watchedScopes.add(scope)
    this.undo.push(() => watchedScopes.delete(scope), watchServices(request, scope, (name, value) => {
      this.usedScope = true
      // A later request could not ask for a symbol by its description.
      if (typeof name === 'symbol') this.obstacle ??= readOf('service', name)
      else this.readField('service', name, value)
    }))
  }

  private watchRawReply (): void {
    const { raw } = this.reply
    this.spyOn(raw, RAW_REPLY, 'rawReply')
    // `reply.raw.req` is not watched, and leads to the raw request.
    this.watchRaw(this.request.raw)
    exemptMethods(raw, HEADER_WRITERS)
    for (const method of ['getHeader', 'hasHeader', 'getHeaders'] as const) {
      listen(raw, method, (header) => this.readReply(method, header))
    }
    listen(raw, 'appendHeader', (header) => this.readReply('getHeader', header))
  }

  private spyOn (
    target: object,
    kind: Kind,
    source: Source,
    read = (name: Name, value: unknown) => this.readField(source, name, value)
  ): void {
    const spy = new Spy(target, kind, { read, wrote: (name) => this.written.add(readOf(source, name)) })
    if (spy.blind) this.obstacle ??= readOf(source, '*')
    this.undo.push(() => spy.restore())
  }

  /** A scope that has only given out caches is never made, and costs a hit nothing. */
  private noteScope (): void {
    if (!this.usedScope || this.route.vouched) return
    if (unwatched(() => scopeOf(this.request)) !== undefined) this.record('services:', this.servicesAtStart)
  }

  private readRequest (name: Name, value: unknown): unknown {
    if (name === 'diScope') {
      this.usedScope = true
      return value
    }
    if (name === 'signal' || name === 'socket' || name === 'raw') this.heedsClient = true
    if (name === 'signal') return value
    if (name === 'user') this.readUser = true
    if (name === 'raw') return this.watchRaw(value as object)
    if (name === 'query' && this.route.filtersQuery && !this.route.vouched) return this.proxyOf('query', value)
    return this.readMessage('request', name, value)
  }

  /** On a route that vouches, it is left alone until the handler reads `request.raw`. */
  private watchRaw (raw: object): object {
    if (this.watchesRaw) return raw
    this.watchesRaw = true
    unwatched(() => this.spyOn(raw, RAW, 'raw', (name, value) => this.readMessage('raw', name, value)))
    return raw
  }

  private readMessage (source: 'request' | 'raw', name: Name, value: unknown): unknown {
    if (name === 'headers') return this.proxyOf('header', value)
    const isInKey = (name === 'url' || name === 'originalUrl') && !this.route.filtersQuery
    return isInKey ? value : this.readField(source, name, value)
  }

  private readReply (name: Name, value: unknown): unknown {
    if (name === 'getHeaders') return this.note('sent:*', true)
    if (name !== 'getHeader' && name !== 'hasHeader') return this.readField('reply', name, value)
    const header = String(value).toLowerCase()
    // The type is in the preset, and plugins read `Vary` only to add to it.
    if (header === 'content-type' || header === 'vary') return undefined
    return this.note(readOf('sent', header), this.sentBefore.get(header)?.toString())
  }

  private readField (source: Source, name: Name, value: unknown): unknown {
    const read = readOf(source, name)
    if (this.route.vouched || !this.isNew(read)) return value
    this.record(read, typeof name === 'symbol' ? unwatched(() => valueOf(read, this.reply)) : value)
    return value
  }

  private proxyOf (source: Entries, entries: unknown): unknown {
    if (typeof entries !== 'object' || entries === null) return entries
    if (!this.givesProxies) {
      this.listEntries(source, entries)
      return entries
    }
    const proxy = this.proxies.get(entries) ?? watchEntries(entries, {
      read: (name) => this.readEntry(source, name),
      wrote: (name) => this.written.add(readOf(source, name)),
      listed: () => this.listEntries(source, entries)
    })
    this.proxies.set(entries, proxy).set(proxy, proxy)
    return proxy
  }

  private readEntry (source: Entries, name: string): void {
    const read = readOf(source, name)
    // The cache compares tags itself, and gives the answer that the handler would.
    const isCovered = source === 'header' && (name === 'if-none-match' || this.route.vary.includes(name))
    if (!isCovered && this.isNew(read)) this.record(read, unwatched(() => valueOf(read, this.reply)))
  }

  private listEntries (source: Entries, entries: object): void {
    if (source === 'query') this.note('request:query', entries)
    else if (this.route.vouched) CONDITIONS.forEach((name) => this.readEntry('header', name))
    else this.note('header:*', true)
  }

  private isNew (read: string): boolean {
    return !this.stopped && !isUnwatched() && !this.texts.has(read) && !this.written.has(read)
  }

  private note (read: string, value: unknown): void {
    if (this.isNew(read)) this.record(read, value)
  }

  private record (read: string, value: unknown): void {
    const isUnique = value !== undefined && NEVER_SHARED.has(read)
    const text = isUnique ? undefined : unwatched(() => textOfValue(read, value, this.reply))
    if (text === undefined) this.obstacle ??= read
    else if (text.includes(CRADLE)) this.usedScope = true
    // The reader may be an `onRequestAbort` hook.
    if (this.state.clientLeft && !this.stopped && !isParsed(read)) this.heedsClient = true
    this.texts.set(read, text ?? '')
  }
}
