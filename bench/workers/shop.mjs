// One instance of the shop. For fastify-asc it is examples/shop itself, without the live page.
import compression from '@fastify/compress'
import Fastify from 'fastify'
import { shop } from '../../examples/shop/app.mjs'
import { openDatabase } from '../../examples/shop/database/index.mjs'
import { peerShop, uncachedShop } from '../shop/peer-shop.mjs'

const SHOPS = { uncached: uncachedShop, ours: shop, peer: peerShop }
const queries = { loads: 0, writes: 0, polls: 0 }

/** The shop's own statements name its schema. The others are those of `postgresChanges`. */
function kindOf (text) {
  if (text.startsWith('UPDATE shop.')) return 'writes'
  return text.includes(' FROM shop.') ? 'loads' : 'polls'
}

/** Resolves to the port. */
export async function listen ({ kind, databaseUrl, compress, ...options }) {
  const pool = await openDatabase(databaseUrl)
  const database = {
    query (text, values) {
      queries[kindOf(text)]++
      return pool.query(text, values)
    }
  }
  const app = Fastify()
  if (compress) await app.register(compression)
  await app.register(SHOPS[kind], { ...options, database })
  await app.listen({ host: '127.0.0.1', port: 0 })
  return app.server.address().port
}

/** The statements that this instance has sent, by kind. */
export function countQueries () {
  return queries
}
