import { BigMap } from './big-map.js'
import type { Resident } from './resident.js'

/** Finds the residents that have a tag. Most tags have one, which is then held without a map around it. */
export class TagIndex {
  private readonly byTag = new BigMap<Resident | BigMap<Resident>>()

  add (resident: Resident): void {
    for (const tag of resident.tags) {
      const held = this.byTag.get(tag)
      if (held === undefined) this.byTag.add(tag, resident)
      else if (!includes(held, resident)) (held instanceof BigMap ? held : this.widen(tag, held)).add(resident.id, resident)
    }
  }

  remove (resident: Resident): void {
    for (const tag of resident.tags) {
      const held = this.byTag.get(tag)
      if (held instanceof BigMap) held.delete(resident.id)
      if (held instanceof BigMap ? held.size === 0 : held === resident) this.byTag.delete(tag)
    }
  }

  /** Whether none of the resident's tags has been taken since it was added. */
  holds (resident: Resident): boolean {
    return resident.tags.every((tag) => includes(this.byTag.get(tag), resident))
  }

  /** Takes the tag's residents out of the index. */
  take (tag: string): Iterator<Resident> | undefined {
    const held = this.byTag.get(tag)
    if (held === undefined) return undefined
    this.byTag.delete(tag)
    return held instanceof BigMap ? held.values() : [held].values()
  }

  private widen (tag: string, only: Resident): BigMap<Resident> {
    const group = new BigMap<Resident>()
    group.add(only.id, only)
    this.byTag.delete(tag)
    this.byTag.add(tag, group)
    return group
  }
}

function includes (held: Resident | BigMap<Resident> | undefined, resident: Resident): boolean {
  return (held instanceof BigMap ? held.get(resident.id) : held) === resident
}
