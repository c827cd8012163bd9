import { BigMap } from './big-map.js'
import type { Resident } from './resident.js'

/** Finds the residents that have a tag. Most tags have one, which is then held without a Set around it. */
export class TagIndex {
  private readonly byTag = new BigMap<Resident | Set<Resident>>()

  add (resident: Resident): void {
    for (const tag of resident.tags) {
      const held = this.byTag.get(tag)
      if (held instanceof Set) {
        held.add(resident)
      } else {
        if (held !== undefined) this.byTag.delete(tag)
        this.byTag.add(tag, held === undefined ? resident : new Set([held, resident]))
      }
    }
  }

  remove (resident: Resident): void {
    for (const tag of resident.tags) {
      const held = this.byTag.get(tag)
      if (held === resident || (held instanceof Set && held.delete(resident) && held.size === 0)) this.byTag.delete(tag)
    }
  }

  /** Takes the tag's residents out of the index. */
  take (tag: string): Set<Resident> | undefined {
    const held = this.byTag.get(tag)
    if (held === undefined) return undefined
    this.byTag.delete(tag)
    return held instanceof Set ? held : new Set([held])
  }
}
