// The layer works on connections of its own, made from the user's client or URL. It must be able to drop a connection
// that has gone silent, and must not have a command queued or sent again after it gave up on it; neither is possible on
// somebody else's client without reconfiguring it.
import { createHash } from 'node:crypto'
import { isIP } from 'node:net'
import { fail } from '../../util/errors.js'

/** An ioredis 5 or 6 client: `Redis`, also through Sentinel, or `Cluster`. */
export interface RedisClient {
  readonly isCluster: boolean
  readonly options: object
  duplicate (...overrides: never[]): unknown
}

export type Argument = string | number | Buffer

/** What the layer looks at on a connection to one server. */
export interface NodeSocket {
  readonly stream?: { readonly bytesRead: number }
  readonly commandQueue?: { peekFront (): unknown }
  readonly offlineQueue?: { peekFront (): unknown }
}

/** What the layer calls on its own connections. */
export interface Socket extends NodeSocket {
  connect (): Promise<unknown>
  disconnect (): void
  callBuffer (command: string, args: readonly Argument[]): Promise<unknown>
  subscribe (...channels: string[]): Promise<unknown>
  on (event: 'message', listener: (channel: string, message: string) => void): unknown
  on (event: 'connect' | 'error' | 'node error' | 'end', listener: (error?: unknown) => void): unknown
  /** On a Cluster. */
  nodes? (role: 'master'): readonly NodeSocket[]
}

interface NodeOptions {
  readonly host?: string
  readonly port?: number
  readonly path?: string
  readonly keyPrefix?: string
  readonly tls?: boolean | { readonly host?: string }
}

interface Pattern extends RedisClient {
  readonly options: NodeOptions & {
    readonly db?: number
    readonly name?: string
    readonly natMap?: unknown
    readonly sentinels?: unknown[] | null
    readonly redisOptions?: NodeOptions
  }
  readonly condition?: { select?: number }
  readonly startupNodes?: unknown
  duplicate (...overrides: unknown[]): Socket
}

const NODE = {
  keyPrefix: '',
  stringNumbers: false,
  enableAutoPipelining: false,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  commandTimeout: undefined,
  reconnectOnError: null,
  disconnectTimeout: 0
}
const SERVER = {
  ...NODE,
  lazyConnect: true,
  retryStrategy: null,
  sentinelRetryStrategy: null,
  role: 'master',
  failoverDetector: true
}
const CLUSTER = {
  keyPrefix: '',
  lazyConnect: true,
  enableAutoPipelining: false,
  enableOfflineQueue: true,
  clusterRetryStrategy: null,
  clusterNodeRetryStrategy: null,
  // Otherwise a command whose connection broke is sent again, and a read that runs twice grants one lease twice.
  retryDelayOnFailover: 0,
  retryDelayOnClusterDown: 0,
  scaleReads: 'master',
  shardedSubscribers: false
}

/** Opens sockets like a client. It reads the client's options each time, so it follows a change of password. */
export class Endpoint {
  /** Whether the client is one for a Cluster. */
  readonly sharded: boolean
  readonly sentinel: boolean
  readonly secure: boolean
  /** The client's `keyPrefix`. The layer applies it itself, because ioredis leaves it off channels. */
  readonly keyPrefix: string
  /** Channels are common to all databases, so theirs names it. */
  readonly database: number
  /** Equal for clients of the same database. */
  readonly identity: string
  private readonly pattern: Pattern
  /** Whether the one server that the client names has turned out to be a node of a Cluster. */
  private redirected = false
  private opened = 0

  constructor (client: RedisClient) {
    this.pattern = client as Pattern
    const { options, condition, startupNodes } = this.pattern
    this.sharded = client.isCluster
    this.sentinel = options.sentinels != null
    this.secure = Boolean(options.tls ?? options.redisOptions?.tls)
    this.keyPrefix = options.keyPrefix ?? options.redisOptions?.keyPrefix ?? ''
    this.database = Number(condition?.select ?? options.db ?? 0)
    const server = this.sentinel ? [options.sentinels, options.name] : options.path ?? [options.host, options.port]
    this.identity = createHash('sha256').update(JSON.stringify([startupNodes ?? server, this.database])).digest('hex')
  }

  /** Whether the sockets that it opens are for a Cluster. */
  get cluster (): boolean {
    return this.sharded || this.redirected
  }

  /** `patience` is how long the caller will wait for the socket to connect. */
  open (patience: number): Socket {
    const { pattern, database: db } = this
    const { options } = pattern
    if (this.sharded) return pattern.duplicate([], { ...CLUSTER, redisOptions: { ...options.redisOptions, ...NODE } })
    if (this.sentinel) return pattern.duplicate({ ...SERVER, ...this.askingSentinels(patience), db })
    if (!this.redirected) return pattern.duplicate({ ...SERVER, ...namingHost(options), db })
    const { host, port, natMap, ...rest } = options
    const redisOptions = { ...rest, ...NODE, ...namingHost(options) }
    const { Cluster } = ioredis()
    return new Cluster([{ host, port }], { ...CLUSTER, natMap, redisOptions } as object) as unknown as Socket
  }

  /** The server has sent a command on to another. Returns whether new sockets will now follow that. */
  switchToCluster (): boolean {
    if (this.cluster || this.sentinel) return false
    this.redirected = true
    return true
  }

  /** ioredis asks the sentinels in order, and waits for ever on a frozen one. Each socket starts with another. */
  private askingSentinels (patience: number): object {
    const sentinels = this.pattern.options.sentinels ?? []
    const first = this.opened++ % sentinels.length
    return {
      sentinels: [...sentinels.slice(first), ...sentinels.slice(0, first)],
      sentinelCommandTimeout: patience / 4
    }
  }
}

/** Hosted services route a TLS connection by the name in its handshake (SNI), and ioredis sends none by itself. */
function namingHost ({ tls, host }: NodeOptions): object {
  if (tls === undefined || tls === null || tls === false) return {}
  const given = tls === true ? {} : tls
  const servername = given.host ?? host
  return servername === undefined || isIP(servername) !== 0 ? {} : { tls: { servername, ...given } }
}

/** Loaded on demand, so that an app on memory alone does not pay for it at start-up. */
function ioredis (): typeof import('ioredis') {
  return require('ioredis')
}

/** A client that only serves as a pattern, and never connects. */
export function clientFor (given: string): RedisClient {
  const { Redis } = ioredis()
  const url = given.replace(/^valkey/, 'redis')
  try {
    // Checked first, because ioredis takes some bad URLs for good ones, and prints others with their password.
    const { hostname, pathname } = new URL(url)
    if (hostname !== '' && /^\/?\d*$/.test(pathname)) return new Redis(url, { lazyConnect: true })
  } catch {}
  const expected = 'redis://[user:password@]host[:port][/database]'
  throw fail('ASC_ERR_INVALID_OPTION', `redisLayer: option "url" cannot be parsed; expected ${expected}`)
}
