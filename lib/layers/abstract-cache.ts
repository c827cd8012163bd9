// An abstract-cache client as a layer. Each entry is one string, so that a client that stores JSON keeps every shape:
//
//   "asc1" and the encoding of [written, age, keep, ttl, fixed, tags, value]
//
// `written` is wall-clock time, the only kind that processes share.
import { decodeValue, encodeValue } from '../data/codec.js'
import { ignore } from '../util/errors.js'
import { escapePart } from '../data/escape.js'
import { checkOptions, invalid, isRecord, layerName } from '../util/options.js'
import type { Store, StoredEntry, StoreHost, StoreLayer, StoreWrite } from '../data/store.js'

type Method = (...args: never[]) => unknown

/** A client of the abstract-cache protocol, with callbacks or with promises. */
export interface AbstractCacheClient {
  readonly await?: boolean
  get: Method
  set: Method
  delete: Method
  start?: Method
  stop?: Method
}

type Fields = [
  written: number, age: number, keep: number, ttl: number, fixed: boolean, tags: readonly string[], value: unknown
]

const FORMAT = 'asc1'
/** The protocol has no way to say "for ever". This is 139 years. */
const LONGEST_TTL = 2 ** 42

const connections = new WeakMap<AbstractCacheClient, Connection>()
let clients = 0

/**
 * Makes a layer of an abstract-cache client. It calls the client's `start` before the first use and its `stop` when the
 * last cache closes. The protocol can only delete one key, so `clearTags` and `clearAll` fail on a cache that has this
 * layer.
 */
export function fromAbstractCache (client: AbstractCacheClient, options: { name?: string } = {}): StoreLayer {
  if (!isClient(client)) {
    const place = { owner: 'fromAbstractCache', option: 'client' }
    throw invalid(place, client, 'an abstract-cache client, with get, set and delete')
  }
  const { name = 'abstract-cache' } = checkOptions(options, { name: layerName }, 'fromAbstractCache')
  const connection = connections.get(client) ?? new Connection(client)
  connections.set(client, connection)
  return { name, location: connection.location, decodes: true, open: (host) => openStore(connection, host) }
}

function isClient (given: unknown): boolean {
  if (!isRecord(given) || given instanceof Map) return false
  return [given.get, given.set, given.delete].every((method) => typeof method === 'function')
}

function openStore (connection: Connection, host: StoreHost): Store {
  // A string, so that it lands in the client's own segment.
  const keyOf = (id: string): string => `asc:${host.scope}:${escapePart(id)}`
  return {
    ready: connection.join(),
    get available () { return !connection.starting },
    async get ({ id }) {
      const found = await connection.send('get', keyOf(id))
      return isRecord(found) ? { entry: decode(found.item, host.now()) } : undefined
    },
    async set (write) {
      const ttl = Math.min(Math.ceil(write.keep), LONGEST_TTL)
      await connection.send('set', keyOf(write.id), encode(write, host.now()), ttl)
    },
    clear: ({ id }) => connection.send('delete', keyOf(id)),
    close: () => connection.leave()
  }
}

function encode ({ entry, keep }: StoreWrite, time: number): string {
  const { loadedAt, ttl, fixed, tags, value } = entry
  const fields: Fields = [Date.now(), time - loadedAt, keep, ttl, fixed, tags, value]
  return FORMAT + encodeValue(fields)
}

function decode (item: unknown, time: number): StoredEntry | undefined {
  const isOurs = typeof item === 'string' && item.startsWith(FORMAT)
  const fields = isOurs ? decodeValue(item.slice(FORMAT.length)) : undefined
  if (!Array.isArray(fields) || fields.length !== 7) {
    throw new Error('a key holds a foreign value, or one of a newer format')
  }
  const [written, age, keep, ttl, fixed, tags, value] = fields as Fields
  const held = Math.max(Date.now() - written, 0)
  return held < keep ? { value, loadedAt: time - held - age, storedAt: time - held, ttl, fixed, tags } : undefined
}

/** One client, started once for all the caches that use it. */
class Connection {
  readonly location = `abstract-cache ${++clients}`
  starting = false
  private users = 0
  private started: Promise<unknown> | undefined
  private stopped: Promise<unknown> = Promise.resolve()

  constructor (private readonly client: AbstractCacheClient) {}

  join (): Promise<unknown> {
    this.users++
    return this.start()
  }

  async leave (): Promise<void> {
    const { started, starting } = this
    this.users--
    if (this.users > 0 || started === undefined) return
    this.started = undefined
    const stopped = started.then(() => this.invoke('stop', []), ignore)
    this.stopped = stopped.catch(ignore)
    // A start that hangs must not hold up the app's close.
    if (!starting) await stopped
  }

  async send (name: 'get' | 'set' | 'delete', ...args: unknown[]): Promise<unknown> {
    if (this.users === 0) throw new Error('the client has been stopped')
    await this.start()
    return await this.invoke(name, args)
  }

  /** A start that failed is tried again at the next use. */
  private start (): Promise<unknown> {
    if (this.started !== undefined) return this.started
    this.starting = true
    const started: Promise<unknown> = this.stopped.then(() => this.invoke('start', [])).catch((error: unknown) => {
      if (this.started === started) this.started = undefined
      throw error
    }).finally(() => { this.starting = false })
    this.started = started
    return started
  }

  /** Takes a callback or a promise: abstract-cache's wrappers have no `await`, and any `start` may be async. */
  private invoke (name: Exclude<keyof AbstractCacheClient, 'await'>, args: unknown[]): Promise<unknown> {
    const { client } = this
    const method = client[name]
    return new Promise((resolve, reject) => {
      if (method === undefined) return resolve(undefined)
      if (client.await === true) return resolve(Reflect.apply(method, client, args))
      const callback = (error: unknown, result: unknown): void => error ? reject(error) : resolve(result)
      const returned: unknown = Reflect.apply(method, client, [...args, callback])
      if (!isRecord(returned) || typeof returned.then !== 'function') return
      // An async function that declares the callback may call it after it has returned.
      const declaresCallback = method.length > args.length
      returned.then(declaresCallback ? ignore : resolve, reject)
    })
  }
}
