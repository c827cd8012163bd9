import { BigMap } from './big-map.js'
import type { Rows } from './rows.js'

/** Finds the rows that have a tag. Most tags have one, which is then held without a map around it. */
export class TagIndex {
  private readonly byTag = new BigMap<number | BigMap<number>>()

  constructor (private readonly rows: Rows) {}

  add (row: number): void {
    for (const tag of this.rows.tags(row)) {
      const held = this.byTag.get(tag)
      if (held === undefined) this.byTag.add(tag, row)
      else if (!this.includes(held, row)) (held instanceof BigMap ? held : this.widen(tag, held)).add(this.rows.id(row), row)
    }
  }

  remove (row: number): void {
    for (const tag of this.rows.tags(row)) {
      const held = this.byTag.get(tag)
      if (held instanceof BigMap) held.delete(this.rows.id(row))
      if (held instanceof BigMap ? held.size === 0 : held === row) this.byTag.delete(tag)
    }
  }

  /** Whether none of the entry's tags has been taken since it was added. */
  holds (row: number): boolean {
    return this.rows.tags(row).every((tag) => this.includes(this.byTag.get(tag), row))
  }

  count (tag: string): number {
    const held = this.byTag.get(tag)
    return held instanceof BigMap ? held.size : held === undefined ? 0 : 1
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

  private includes (held: number | BigMap<number> | undefined, row: number): boolean {
    return (held instanceof BigMap ? held.get(this.rows.id(row)) : held) === row
  }
}
