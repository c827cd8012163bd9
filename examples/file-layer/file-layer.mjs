// A store on disk: one folder for each cache, one file for each entry.
import { createHash, randomUUID } from 'node:crypto'
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { deserialize, serialize } from 'node:v8'

const DRAFT = '.draft'

/**
 * @param {string} root A folder that belongs to this layer.
 * @param {{ sweepInterval?: number }} [options] Milliseconds between two removals of expired files.
 * @returns {import('fastify-asc').StoreLayer}
 */
export function fileLayer (root, { sweepInterval = 600_000 } = {}) {
  const place = resolve(root)
  return {
    name: 'disk',
    location: `file:${place}`,
    open: (host) => openStore(join(place, fileName(host.scope)), host, sweepInterval)
  }
}

/** An id is any text, of any length. UTF-8 would make all lone surrogates the same. */
function fileName (text) {
  return createHash('sha256').update(text, 'utf16le').digest('hex')
}

function unlessMissing (error) {
  if (error.code !== 'ENOENT') throw error
}

/**
 * @param {string} folder
 * @param {import('fastify-asc').StoreHost} host
 * @param {number} sweepInterval
 * @returns {import('fastify-asc').Store}
 */
function openStore (folder, host, sweepInterval) {
  const pathOf = (id) => join(folder, fileName(id))
  const expired = (record) => Date.now() - record.written >= record.keep

  async function load (path) {
    const bytes = await readFile(path).catch(unlessMissing)
    try {
      return bytes && deserialize(bytes)
    } catch {
      host.report(new Error('a file of the cache is not readable'))
      await rm(path, { force: true })
    }
  }

  /** Reads every file, so it suits thousands of entries rather than millions. */
  async function removeWhere (doomed) {
    for (const name of await readdir(folder).catch(unlessMissing) ?? []) {
      const record = name.endsWith(DRAFT) ? undefined : await load(join(folder, name))
      if (record !== undefined && doomed(record)) await rm(join(folder, name), { force: true })
    }
  }

  const sweeper = setInterval(() => removeWhere(expired).catch(host.report), sweepInterval).unref()

  return {
    async get ({ id }) {
      const record = await load(pathOf(id))
      if (record === undefined || expired(record)) return undefined
      // host.now() means nothing to another process, so the file has the time of day and an age.
      const storedAt = host.now() - Math.max(Date.now() - record.written, 0)
      return { entry: { ...record.entry, storedAt, loadedAt: storedAt - record.age } }
    },

    async set ({ id, entry, keep }) {
      // Unlike JSON, serialize keeps dates, maps, sets, bytes and bigints.
      const bytes = serialize({ entry, keep, written: Date.now(), age: host.now() - entry.loadedAt })
      // Renamed into place, so that no reader sees half a file.
      const draft = join(folder, randomUUID() + DRAFT)
      await mkdir(folder, { recursive: true, mode: 0o700 })
      try {
        await writeFile(draft, bytes)
        await rename(draft, pathOf(id))
      } finally {
        await rm(draft, { force: true })
      }
    },

    clear: ({ id }) => rm(pathOf(id), { force: true }),
    clearTags: (tags) => removeWhere(({ entry }) => entry.tags.some((tag) => tags.includes(tag))),
    clearAll: () => removeWhere(() => true),
    close: () => clearInterval(sweeper)
  }
}
