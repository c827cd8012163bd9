import { BigMap } from './big-map.js'
import type { Rows } from './rows.js'

/** The rows that have one tag, by their ids. Most tags have one row, which is then held without a map around it. */
type Tagged = number | BigMap<number>

/** Finds the rows that have a tag. */
export class TagIndex {
  private readonly byTag = new BigMap<Tagged>()

  constructor (private readonly rows: Pick<Rows, 'id' | 'tags'>) {}

  add (row: number): void {
    for (const tag of this.rows.tags(row)) {
      const held = this.byTag.get(tag)
      if (held === undefined) {
        this.byTag.add(tag, row)
      } else if (!this.includes(held, row)) {
        const group = held instanceof BigMap ? held : this.widen(tag, held)
        group.add(this.rows.id(row), row)
      }
    }
  }

  remove (row: number): void {
    for (const tag of this.rows.tags(row)) {
      const held = this.byTag.get(tag)
      if (held instanceof BigMap) held.delete(this.rows.id(row))
      const wasLast = held instanceof BigMap ? held.size === 0 : held === row
      if (wasLast) this.byTag.delete(tag)
    }
  }

  /** Whether none of the entry's tags has been taken since it was added. */
  holds (row: number): boolean {
    return this.rows.tags(row).every((tag) => this.includes(this.byTag.get(tag), row))
  }

  count (tag: string): number {
    const held = this.byTag.get(tag)
    if (held === undefined) return 0
    return held instanceof BigMap ? held.size : 1
  }

  /** Takes the tag's rows out of the index. */
  take (tag: string): Iterator<number> | undefined {
    const held = this.byTag.get(tag)
    if (held === undefined) return undefined
    this.byTag.delete(tag)
    return held instanceof BigMap ? held.values() : [held].values()
  }

  private widen (tag: string, only: number): BigMap<number> {
    const group = new BigMap<number>()
    group.add(this.rows.id(only), only)
    this.byTag.delete(tag)
    this.byTag.add(tag, group)
    return group
  }

  private includes (held: Tagged | undefined, row: number): boolean {
    return (held instanceof BigMap ? held.get(this.rows.id(row)) : held) === row
  }
}
