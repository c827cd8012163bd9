import { readFile } from 'node:fs/promises'

const schema = await readFile(new URL('schema.sql', import.meta.url), 'utf8')

/** PostgreSQL inside this process. Its rows last as long as the process does. */
async function openPglite () {
  const { PGlite } = await import('@electric-sql/pglite')
  const pglite = await PGlite.create()
  await pglite.exec(schema)
  return { query: (text, values) => pglite.query(text, values), close: () => pglite.close() }
}

async function openServer (url) {
  const { default: pg } = await import('pg')
  const pool = new pg.Pool({ connectionString: url, connectionTimeoutMillis: 10_000 })
  // The pool replaces an idle connection that breaks, but without a listener the error would end the process.
  pool.on('error', (error) => console.error(`PostgreSQL: ${error.message}`))
  await pool.query(schema)
  return { query: (text, values) => pool.query(text, values), close: () => pool.end() }
}

/** Resolves to `{ query(text, values), close() }`, with the shop's tables and first rows in place. */
export function openDatabase (url) {
  return url ? openServer(url) : openPglite()
}
