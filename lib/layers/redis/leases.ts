// The leases that one store holds. They are renewed until they are used or released, so a slow loader keeps its turn.
//
// Renewing a lease costs Redis several commands, so only the oldest few are renewed each time. For the rest, one note
// in the ledger vouches for their holder, and they are renewed just often enough not to expire.
import { randomBytes } from 'node:crypto'
import { Batcher } from '../../util/batcher.js'
import { now, within } from '../../util/clock.js'
import { ignore } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import { sendByShard } from './batches.js'
import type { Commands } from './commands.js'
import type { Address } from './keyspace.js'
import { HOLDER_LENGTH, LEASE_TURN, LINGER, TEND, VOUCH } from './scripts.js'

const RENEWAL = LEASE_TURN / 5
const RARE_RENEWAL = LINGER * 2 / 3
const RENEWED_EACH_TIME = 16
/** A lease that was not released lapses by itself, so closing does not wait long for Redis. */
const CLOSE_PATIENCE = 250

/** What the leases from one script have in common. */
export interface Grant {
  readonly token: string
  /** The ledger's last stamp when the lease was granted. */
  readonly stamp: number
  readonly grantedAt: number
  /** When it was asked for, if this instance had heard every invalidation before the grant. Else `-Infinity`. */
  readonly upToDateAt: number
}

export interface Lease extends Address, Grant {}

/** A name that nothing else in the fleet has. */
export function uniqueName (): string {
  return randomBytes(HOLDER_LENGTH).toString('base64url').slice(0, HOLDER_LENGTH)
}

export class Leases {
  private holder = uniqueName()
  private tokens = 0
  /** Oldest first, each with the time of its grant or last renewal. */
  private readonly held = new WorkMap<Lease, number>()
  private readonly releases = new Batcher((leases: Lease[]) => this.tend('release', leases))
  private renewal: NodeJS.Timeout | undefined

  constructor (
    private readonly commands: Commands,
    private readonly channel: string,
    private readonly suffix: string
  ) {}

  newToken (): string {
    return this.holder + (this.tokens++).toString(36)
  }

  hold ({ shard, key }: Address, { token, stamp, grantedAt, upToDateAt }: Grant): Lease {
    const lease = { shard, key, token, stamp, grantedAt, upToDateAt }
    this.held.set(lease, grantedAt)
    this.renewLater()
    return lease
  }

  /** Stops renewing the lease. */
  forget (lease: Lease): void {
    this.held.delete(lease)
  }

  release (lease: Lease): void {
    if (!this.held.has(lease)) return
    this.releases.add(lease).catch(() => this.lostTrackOf(lease.token)).then(() => this.forget(lease), ignore)
  }

  /** Gives up whatever leases a script with this token has been granted, or will be if Redis runs it late. */
  disown (keys: readonly string[], token: string): void {
    this.lostTrackOf(token)
    this.commands.post(TEND, keys, [this.suffix, this.channel, 'release', ...keys.slice(1).map(() => token)])
  }

  /** Redis may have a lease with this token that nobody will end. To let it lapse, its holder's name is dropped. */
  lostTrackOf (token: string): void {
    if (token.startsWith(this.holder)) this.holder = uniqueName()
  }

  async close (): Promise<void> {
    const leases = this.held.entries().map(([lease]) => lease)
    this.held.clear()
    clearTimeout(this.renewal)
    await within(CLOSE_PATIENCE, this.tend('release', leases).catch(ignore), ignore)
  }

  private renewLater (): void {
    this.renewal ??= setTimeout(async () => {
      await this.renew().catch(ignore)
      this.renewal = undefined
      if (this.held.size > 0) this.renewLater()
    }, RENEWAL).unref()
  }

  private async renew (): Promise<void> {
    const time = now()
    const renewed: Lease[] = []
    const ledgers = new Set<string>()
    for (const [lease, renewedAt] of this.held.entries()) {
      // Most loads end long before their lease needs renewing.
      if (time - lease.grantedAt < RENEWAL) break
      if (renewed.length >= RENEWED_EACH_TIME) ledgers.add(lease.shard.ledger)
      if (renewed.length >= RENEWED_EACH_TIME && time - renewedAt < RARE_RENEWAL) continue
      renewed.push(lease)
      this.held.set(lease, time)
    }
    const vouched = Array.from(ledgers, (ledger) => this.commands.run(VOUCH, [ledger], [this.holder]))
    await Promise.all([...vouched, this.tend('renew', renewed)])
  }

  private tend (action: 'renew' | 'release', leases: Lease[]): Promise<readonly unknown[]> {
    return sendByShard(leases, async (keys, some) => {
      await this.commands.run(TEND, keys, [this.suffix, this.channel, action, ...some.map(({ token }) => token)])
      return []
    })
  }
}
