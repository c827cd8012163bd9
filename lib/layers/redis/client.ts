// The layer works on connections of its own, made from the user's client or URL. It must be able to drop a connection
// that has gone silent, and must not have a command queued or sent again after it gave up on it; neither is possible on
// somebody else's client without reconfiguring it.
import { createHash } from 'node:crypto'
import { fail } from '../../cache/errors.js'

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
  on (event: 'error' | 'end', listener: (error?: unknown) => void): unknown
}

export interface Endpoint {
  readonly cluster: boolean
  /** The client's `keyPrefix`. The layer applies it itself, because ioredis leaves it off channels. */
  readonly keyPrefix: string
  /** Channels are common to all databases, so theirs names it. */
  readonly database: number
  /** Equal for clients of the same database. */
  readonly identity: string
  open (): Socket
}

interface ClientInternals {
  readonly options: { keyPrefix?: string, db?: number, redisOptions?: { keyPrefix?: string } } & Partial<Record<'host' | 'port' | 'path' | 'sentinels' | 'name', unknown>>
  readonly condition?: { select?: number }
  readonly startupNodes?: unknown
  duplicate (...overrides: unknown[]): Socket
}

const NODE = {
  keyPrefix: '',
  enableAutoPipelining: false,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  commandTimeout: undefined,
  reconnectOnError: null,
  disconnectTimeout: 0
}
const SERVER = { ...NODE, lazyConnect: true, retryStrategy: null, sentinelRetryStrategy: null, role: 'master', failoverDetector: true }
const CLUSTER = { keyPrefix: '', lazyConnect: true, enableAutoPipelining: false, enableOfflineQueue: true, clusterRetryStrategy: null, scaleReads: 'master' }

export function endpointOf (client: RedisClient): Endpoint {
  const source = client as unknown as ClientInternals
  const { options } = source
  const keyPrefix = options.keyPrefix ?? options.redisOptions?.keyPrefix ?? ''
  const database = Number(source.condition?.select ?? options.db ?? 0)
  const address = source.startupNodes ?? (options.sentinels == null ? options.path ?? [options.host, options.port] : [options.sentinels, options.name])
  return {
    cluster: client.isCluster,
    keyPrefix,
    database,
    identity: createHash('sha256').update(JSON.stringify([address, database])).digest('hex'),
    open: client.isCluster
      ? () => source.duplicate([], { ...CLUSTER, redisOptions: { ...options.redisOptions, ...NODE } })
      : () => source.duplicate({ ...SERVER, db: database })
  }
}

/** A client that only serves as a pattern, and never connects. */
export function clientFor (url: string): RedisClient {
  // Loaded here, so that an app on memory alone does not pay for it at start-up.
  const { Redis } = require('ioredis') as typeof import('ioredis')
  try {
    return new Redis(url, { lazyConnect: true })
  } catch {
    throw fail('ASC_ERR_INVALID_OPTION', 'redisLayer: option "url" cannot be parsed; expected redis://[user:password@]host[:port][/database]')
  }
}
