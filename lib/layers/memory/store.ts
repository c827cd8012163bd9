// One cache's entries in a memory layer. Clearing many entries makes them unreachable at once, and then frees them a slice
// at a time, so that no clear stalls the event loop. Expired entries are found by one timer for the whole store.
import { toItem, type Item, type LocalStore } from '../../cache/item.js'
import type { Ref, RemovalReason, StoreAnswer, StoreHost, StoreWrite } from '../../cache/store.js'
import { seal, stringSize } from '../../cache/values.js'
import { BigMap } from './big-map.js'
import type { Eviction } from './eviction.js'
import { hash } from './hash.js'
import { Resident } from './resident.js'
import { TagIndex } from './tag-index.js'

/** A resident, its share of the index and its ghost. */
const ENTRY_OVERHEAD = 240
const TAG_OVERHEAD = 64
const SLICE = 1000
const SWEEP_INTERVAL = 1000

interface Doomed {
  readonly residents: Iterator<Resident>
  /** Those of a cleared tag, which stay in the index until they are freed. */
  readonly indexed?: ReadonlySet<Resident>
}

export class MemoryStore implements LocalStore {
  entries = 0
  bytes = 0
  readonly seed: number
  private residents = new BigMap<Resident>()
  private tags = new TagIndex()
  private readonly doomed: Doomed[] = []
  private freeing: NodeJS.Timeout | undefined
  private sweeping: NodeJS.Timeout | undefined
  private cursor: Iterator<Resident> | undefined
  private closed = false

  constructor (private readonly host: StoreHost, readonly eviction: Eviction) {
    this.seed = hash(host.scope)
  }

  peek (id: string, time: number): Item | undefined {
    const resident = this.residents.get(id)
    if (resident === undefined) return undefined
    if (time - resident.storedAt >= resident.keep) return this.remove(resident, 'expired')
    if (this.doomed.length > 0 && this.isDoomed(resident)) return this.remove(resident, 'cleared')
    this.eviction.use(resident)
    return resident
  }

  put (id: string, item: Item, keep: number): Item | undefined {
    if (this.closed) return undefined
    const size = ENTRY_OVERHEAD + stringSize(id) + item.size + item.tags.reduce((sum, tag) => sum + TAG_OVERHEAD + stringSize(tag), 0)
    const fits = size <= this.eviction.maxBytes
    const replaced = this.residents.get(id)
    if (replaced !== undefined) this.remove(replaced, this.isDoomed(replaced) ? 'cleared' : fits ? undefined : 'evicted')
    if (!fits) return undefined
    const resident = new Resident(this, replaced?.id ?? detached(id), item, this.host.now(), keep, size)
    this.eviction.admit(resident, replaced)
    this.residents.add(resident.id, resident)
    this.tags.add(resident)
    this.entries++
    this.bytes += size
    if (keep !== Infinity) this.sweeping ??= this.sweepAfter(SWEEP_INTERVAL)
    return resident
  }

  delete (id: string): void {
    const resident = this.residents.get(id)
    if (resident !== undefined) this.remove(resident, 'cleared')
  }

  get ({ id }: Ref): StoreAnswer {
    return { entry: this.peek(id, this.host.now()) }
  }

  set ({ id, entry, keep }: StoreWrite): void {
    this.put(id, toItem(seal(entry.value), entry, this.host.now(), this.host.now()), keep)
  }

  clear ({ id }: Ref): void {
    this.delete(id)
  }

  clearTags (tags: readonly string[]): void {
    for (const tag of tags) {
      const indexed = this.tags.take(tag)
      if (indexed !== undefined) this.doomed.push({ residents: indexed.values(), indexed })
    }
    this.free()
  }

  clearAll (): void {
    if (this.entries === 0) return
    this.doomed.push({ residents: this.residents.values() })
    this.residents = new BigMap()
    this.tags = new TagIndex()
    this.cursor = undefined
    this.free()
  }

  close (): void {
    this.closed = true
    clearTimeout(this.sweeping)
    this.clearAll()
  }

  /** Without a reason, the entry is being replaced and nobody is told. */
  remove (resident: Resident, reason: RemovalReason | undefined): undefined {
    this.eviction.remove(resident)
    if (this.residents.get(resident.id) === resident) {
      this.residents.delete(resident.id)
      this.tags.remove(resident)
    }
    this.entries--
    this.bytes -= resident.size
    if (reason !== undefined && !this.closed) this.host.removed(resident.id, reason)
    return undefined
  }

  private isDoomed (resident: Resident): boolean {
    return this.doomed.some(({ indexed }) => indexed?.has(resident))
  }

  private free (): void {
    for (let budget = SLICE; budget > 0 && this.doomed.length > 0; budget--) {
      const next = (this.doomed.at(-1) as Doomed).residents.next()
      if (next.done === true) this.doomed.pop()
      else if (next.value.present) this.remove(next.value, 'cleared')
    }
    if (this.doomed.length === 0) return
    this.freeing ??= setTimeout(() => {
      this.freeing = undefined
      this.free()
    }).unref()
  }

  private sweepAfter (delay: number): NodeJS.Timeout {
    return setTimeout(() => {
      const time = this.host.now()
      let expired = 0
      this.cursor ??= this.residents.values()
      for (let budget = SLICE; budget > 0 && this.cursor !== undefined; budget--) {
        const next = this.cursor.next()
        if (next.done === true) {
          this.cursor = undefined
        } else if (time - next.value.storedAt >= next.value.keep) {
          this.remove(next.value, 'expired')
          expired++
        }
      }
      // Where much has expired, more probably has.
      this.sweeping = this.entries === 0 ? undefined : this.sweepAfter(expired > SLICE / 10 ? 0 : SWEEP_INTERVAL)
    }, delay).unref()
  }
}

/** A flat copy. A key cut from a URL or a body would otherwise keep all of that alive. */
function detached (id: string): string {
  return id.length < 13 ? id : JSON.parse(JSON.stringify(id))
}
