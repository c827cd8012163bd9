// One cache's entries in a memory layer. Clearing many entries makes them unreachable at once, and then frees them a slice
// at a time, so that no clear stalls the event loop.
import { toItem, type Item, type LocalStore } from '../../cache/item.js'
import type { Ref, RemovalReason, StoreAnswer, StoreHost, StoreWrite } from '../../cache/store.js'
import { seal, stringSize } from '../../cache/values.js'
import { BigMap } from './big-map.js'
import type { Eviction } from './eviction.js'
import { hash } from './hash.js'
import { Resident } from './resident.js'
import { TagIndex } from './tag-index.js'

/** A resident, its share of the index and its ghost. */
const ENTRY_OVERHEAD = 220
const TAG_OVERHEAD = 112
const SLICE = 500

export class MemoryStore implements LocalStore {
  entries = 0
  bytes = 0
  readonly seed: number
  private residents = new BigMap<Resident>()
  private tags = new TagIndex()
  /** Cleared residents that are yet to be freed. */
  private readonly doomed: Array<Iterator<Resident>> = []
  private freeing: NodeJS.Timeout | undefined
  private closed = false

  constructor (private readonly host: StoreHost, readonly eviction: Eviction) {
    this.seed = hash(host.scope)
  }

  peek (id: string, time: number): Item | undefined {
    const resident = this.residents.get(id)
    if (resident === undefined) return undefined
    if (resident.expired(time)) return this.remove(resident, 'expired')
    if (this.isDoomed(resident)) return this.remove(resident, 'cleared')
    this.eviction.use(resident)
    return resident
  }

  put (id: string, item: Item, keep: number): Item | undefined {
    if (this.closed) return undefined
    const size = ENTRY_OVERHEAD + stringSize(id) + item.size + item.tags.reduce((sum, tag) => sum + TAG_OVERHEAD + stringSize(tag), 0)
    const fits = size <= this.eviction.maxBytes
    const replaced = this.residents.get(id)
    if (replaced !== undefined) this.remove(replaced, fits ? undefined : 'evicted')
    if (!fits) return undefined
    const resident = new Resident(this, replaced?.id ?? detached(id), item, this.host.now(), keep, size)
    this.eviction.admit(resident, replaced)
    this.residents.add(resident.id, resident)
    this.tags.add(resident)
    this.entries++
    this.bytes += resident.size
    if (keep !== Infinity) this.eviction.sweeper.start()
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
      const tagged = this.tags.take(tag)
      if (tagged !== undefined) this.doomed.push(tagged)
    }
    this.free()
  }

  clearAll (): void {
    if (this.entries === 0) return
    this.doomed.push(this.residents.values())
    this.residents = new BigMap()
    this.tags = new TagIndex()
    this.free()
  }

  close (): void {
    this.closed = true
    this.clearAll()
  }

  /** Removes the resident if its time is up. */
  expire (resident: Resident): boolean {
    if (resident.expired(this.host.now())) this.remove(resident, 'expired')
    return !resident.present
  }

  /** Without a reason, the entry is being replaced and nobody is told. One that was cleared before leaves as that. */
  remove (resident: Resident, reason: RemovalReason | undefined): undefined {
    const indexed = this.doomed.length === 0 || this.residents.get(resident.id) === resident
    if (!indexed || this.isDoomed(resident)) reason = 'cleared'
    this.eviction.remove(resident)
    if (indexed) {
      this.residents.delete(resident.id)
      this.tags.remove(resident)
    }
    this.entries--
    this.bytes -= resident.size
    if (reason !== undefined && !this.closed) this.host.removed(resident.id, reason)
    return undefined
  }

  /** Whether one of its tags was cleared. */
  private isDoomed (resident: Resident): boolean {
    return this.doomed.length > 0 && !this.tags.holds(resident)
  }

  private free (): void {
    for (let budget = SLICE; budget > 0 && this.doomed.length > 0; budget--) {
      const next = (this.doomed.at(-1) as Iterator<Resident>).next()
      if (next.done === true) this.doomed.pop()
      else if (next.value.present) this.remove(next.value, 'cleared')
    }
    if (this.doomed.length === 0) return
    this.freeing ??= setTimeout(() => {
      this.freeing = undefined
      this.free()
    }, 1).unref()
  }
}

/** A flat copy. A key cut from a URL or a body would otherwise keep all of that alive. */
function detached (id: string): string {
  return id.length < 13 ? id : JSON.parse(JSON.stringify(id))
}
