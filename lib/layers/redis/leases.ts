import { randomBytes } from 'node:crypto'
import { Batcher } from '../../cache/batcher.js'
import { ignore } from '../../cache/errors.js'
import type { Address } from './keyspace.js'
import type { Link } from './link.js'
import { LEASE_TURN, TEND } from './scripts.js'
import { inWaves } from './waves.js'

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
  private readonly held = new Set<Lease>()
  private readonly releases = new Batcher((leases: Lease[]) => this.tend('release', leases))
  private renewal: NodeJS.Timeout | undefined

  constructor (private readonly link: Link) {}

  newToken (): string {
    return this.owner + (this.tokens++).toString(36)
  }

  hold ({ shard, key }: Address, token: string, stamp: number): Lease {
    const lease = { shard, key, token, stamp }
    this.held.add(lease)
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

  async close (): Promise<void> {
    const leases = [...this.held]
    this.held.clear()
    clearTimeout(this.renewal)
    await this.tend('release', leases).catch(ignore)
  }

  private renewLater (): void {
    this.renewal ??= setTimeout(async () => {
      await this.tend('renew', [...this.held]).catch(ignore)
      this.renewal = undefined
      if (this.held.size > 0) this.renewLater()
    }, LEASE_TURN / 4).unref()
  }

  private tend (action: 'renew' | 'release', leases: Lease[]): Promise<unknown[]> {
    const { commands, channel } = this.link
    return inWaves(leases, async (keys, some) => {
      await commands.run(TEND, keys, [channel, action, ...some.map(({ token }) => token)])
      return []
    })
  }
}
