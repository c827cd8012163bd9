// Stands in for a slow database. Each row is a file, so that instances with the same folder see each other's writes.
import { randomUUID } from 'node:crypto'
import { link, mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

const SEED = {
  users: [
    { id: 1, name: 'Mara Quill', email: 'mara@example.com' },
    { id: 2, name: 'Tomas Reed', email: 'tomas@example.com' }
  ],
  products: [
    { id: 1, title: 'Walnut desk', cents: 48000, sellerId: 1 },
    { id: 2, title: 'Brass lamp', cents: 9500, sellerId: 2 },
    { id: 3, title: 'Wool rug', cents: 21000, sellerId: 1 }
  ],
  tenants: [
    { id: 'acme', discount: 0.1 },
    { id: 'globex', discount: 0.25 }
  ]
}

export class Origin {
  constructor (folder, delay) {
    this.folder = folder
    this.delay = delay
  }

  /** Adds the rows that are missing. Another instance may be doing the same, or have changed them. */
  async seed () {
    await mkdir(this.folder, { recursive: true, mode: 0o700 })
    for (const [table, rows] of Object.entries(SEED)) {
      for (const row of rows) await this.#write(table, row, link).catch(unless('EEXIST'))
    }
  }

  /** One query, however many rows. It reads first and waits after, so a write can overtake it. */
  async findMany (table, ids) {
    const rows = await Promise.all(ids.map((id) => this.#read(table, id)))
    await sleep(this.delay)
    return rows
  }

  async find (table, id) {
    return (await this.findMany(table, [id]))[0]
  }

  /** Resolves to the changed row, or to `undefined` if there is none. */
  async update (table, id, changes) {
    const row = await this.#read(table, id)
    if (row !== undefined) await this.#write(table, Object.assign(row, changes), rename)
    return row
  }

  #path (table, id) {
    return join(this.folder, `${table}-${encodeURIComponent(id)}.json`)
  }

  #read (table, id) {
    return readFile(this.#path(table, id), 'utf8').then(JSON.parse, unless('ENOENT'))
  }

  /** Through a draft, so that no reader finds half a row. */
  async #write (table, row, publish) {
    const draft = join(this.folder, `draft-${randomUUID()}`)
    await writeFile(draft, JSON.stringify(row))
    await publish(draft, this.#path(table, row.id)).finally(() => rm(draft, { force: true }))
  }
}

function unless (code) {
  return (error) => {
    if (error.code !== code) throw error
  }
}
