// The layer works on connections of its own, made from the user's client or URL. It must be able to drop a connection
// that has gone silent, and must not have a command queued or sent again after it gave up on it; neither is possible on
// somebody else's client without reconfiguring it.
import { createHash } from 'node:crypto'
import { fail, reasonOf } from '../../util/errors.js'

/** An ioredis 5 or 6 client: `Redis`, also through Sentinel, or `Cluster`. */
export interface RedisClient {
  readonly isCluster: boolean
  readonly options: object
  duplicate (...overrides: never[]): unknown
}

/** What the layer calls on its own connections. */
export interface Socket {
  connect (): Promise<unknown>
  disconnect (): void
  callBuffer (command: string, args: ReadonlyArray<string | number | Buffer>): Promise<unknown>
  subscribe (...channels: string[]): Promise<unknown>
  on (event: 'message', listener: (channel: string, message: string) => void): unknown
  on (event: 'error' | 'node error' | 'end', listener: (error?: unknown) => void): unknown
}

export interface Endpoint {
  readonly cluster: boolean
  /** The client's `keyPrefix`. The layer applies it itself, because ioredis leaves it off channels. */
  readonly keyPrefix: string
  /** Channels are common to all databases, so theirs names it. */
  readonly database: number
  /** Equal for clients of the same database. */
  readonly identity: string
  /** `patience` is how long the caller will wait for the socket to connect. */
  open (patience: number): Socket
}

interface ClientInternals {
  readonly options: { keyPrefix?: string, db?: number, sentinels?: unknown[] | null, redisOptions?: { keyPrefix?: string } } & Partial<Record<'host' | 'port' | 'path' | 'name', unknown>>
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
const SERVER = { ...NODE, lazyConnect: true, retryStrategy: null, sentinelRetryStrategy: null, role: 'master', failoverDetector: true }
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

export function endpointOf (client: RedisClient): Endpoint {
  const source = client as unknown as ClientInternals
  const { options } = source
  const keyPrefix = options.keyPrefix ?? options.redisOptions?.keyPrefix ?? ''
  const database = Number(source.condition?.select ?? options.db ?? 0)
  const address = source.startupNodes ?? (options.sentinels == null ? options.path ?? [options.host, options.port] : [options.sentinels, options.name])
  let opened = 0
  return {
    cluster: client.isCluster,
    keyPrefix,
    database,
    identity: createHash('sha256').update(JSON.stringify([address, database])).digest('hex'),
    open: client.isCluster
      ? () => source.duplicate([], { ...CLUSTER, redisOptions: { ...options.redisOptions, ...NODE } })
      : (patience) => source.duplicate({ ...SERVER, ...askingSentinels(options.sentinels, opened++, patience), db: database })
  }
}

/** ioredis asks the sentinels in order, and waits for ever on a frozen one. Each socket starts with another, and moves on. */
function askingSentinels (sentinels: unknown[] | null | undefined, turn: number, patience: number): object {
  if (sentinels == null) return {}
  const first = turn % sentinels.length
  return { sentinels: [...sentinels.slice(first), ...sentinels.slice(0, first)], sentinelCommandTimeout: patience / 4 }
}

/** An error's message, without the arguments that Redis quotes when it does not know a command: one may be a password. */
export function reasonFor (error: unknown): string {
  return reasonOf(error).replace(/, with args beginning with:.*/s, '')
}

/** A client that only serves as a pattern, and never connects. */
export function clientFor (url: string): RedisClient {
  // Loaded here, so that an app on memory alone does not pay for it at start-up.
  const { Redis } = require('ioredis') as typeof import('ioredis')
  try {
    // Checked first, because ioredis takes some bad URLs for good ones, and prints others with their password.
    const { hostname, pathname } = new URL(url)
    if (hostname !== '' && /^\/?\d*$/.test(pathname)) return new Redis(url, { lazyConnect: true })
  } catch {}
  throw fail('ASC_ERR_INVALID_OPTION', 'redisLayer: option "url" cannot be parsed; expected redis://[user:password@]host[:port][/database]')
}
