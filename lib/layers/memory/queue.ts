import { IntField, NO_ROW } from './page.js'
import type { Rows } from './rows.js'

/** A list of rows, in the order of pushing. */
export class Queue {
  oldest = NO_ROW
  length = 0
  private newest = NO_ROW

  constructor (private readonly rows: Rows) {}

  push (row: number): void {
    this.join(this.newest, row)
    this.join(row, NO_ROW)
    this.length++
  }

  remove (row: number): void {
    this.join(this.rows.int(row, IntField.Older), this.rows.int(row, IntField.Newer))
    this.length--
  }

  private join (older: number, newer: number): void {
    if (older === NO_ROW) this.oldest = newer
    else this.rows.setInt(older, IntField.Newer, newer)
    if (newer === NO_ROW) this.newest = older
    else this.rows.setInt(newer, IntField.Older, older)
  }
}
