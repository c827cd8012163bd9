import { randomBytes } from 'node:crypto'
import { Batcher } from '../../util/batcher.js'
import { now, within } from '../../util/clock.js'
import { ignore } from '../../util/errors.js'
import { WorkMap } from '../../util/work-map.js'
import type { Address } from './keyspace.js'
import type { Link } from './link.js'
import { LEASE_TURN, TEND } from './scripts.js'
import { inWaves } from './waves.js'

const RENEWAL = LEASE_TURN / 5
/** A lease that was not released lapses by itself, so closing does not wait long for Redis. */
const CLOSE_PATIENCE = 250

export interface Lease extends Address {
  readonly token: string
  /** The ledger's last stamp when the lease was granted. */
  readonly stamp: number
}

/** The leases that one store holds. They are renewed until they are used or released, so a slow loader keeps its turn. */
export class Leases {
  /** Tells this store from every other in the fleet. */
  readonly owner = randomBytes(9).toString('base64url')
  private tokens = 0
  /** Each with the time of its grant. */
  private readonly held = new WorkMap<Lease, number>()
  private readonly releases = new Batcher((leases: Lease[]) => this.tend('release', leases))
  private renewal: NodeJS.Timeout | undefined

  constructor (private readonly link: Link) {}

  newToken (): string {
    return this.owner + (this.tokens++).toString(36)
  }

  hold ({ shard, key }: Address, token: string, stamp: number): Lease {
    const lease = { shard, key, token, stamp }
    this.held.set(lease, now())
    this.renewLater()
    return lease
  }

  /** Stops renewing the lease. */
  forget (lease: Lease): void {
    this.held.delete(lease)
  }

  async release (lease: Lease): Promise<void> {
    if (this.held.has(lease)) await this.releases.add(lease).catch(ignore)
    this.forget(lease)
  }

  /** Gives up whatever leases a read with this token has been granted, or will be if Redis runs it late. */
  disown (keys: readonly string[], token: string): void {
    this.link.commands.post(TEND, keys, [this.link.channel, 'release', ...keys.slice(1).map(() => token)])
  }

  async close (): Promise<void> {
    const leases = this.held.entries().map(([lease]) => lease)
    this.held.clear()
    clearTimeout(this.renewal)
    await within(CLOSE_PATIENCE, this.tend('release', leases).catch(ignore), ignore)
  }

  private renewLater (): void {
    this.renewal ??= setTimeout(async () => {
      // Most loads end long before their lease needs renewing.
      const due = now() - RENEWAL
      await this.tend('renew', this.held.entries().filter(([, since]) => since <= due).map(([lease]) => lease)).catch(ignore)
      this.renewal = undefined
      if (this.held.size > 0) this.renewLater()
    }, RENEWAL).unref()
  }

  private tend (action: 'renew' | 'release', leases: Lease[]): Promise<unknown[]> {
    const { commands, channel } = this.link
    return inWaves(leases, async (keys, some) => {
      // The loads of a large batch can end while its leases are still being renewed.
      if (action === 'renew' && !some.some((lease) => this.held.has(lease))) return []
      await commands.run(TEND, keys, [channel, action, ...some.map(({ token }) => token)])
      return []
    })
  }
}
