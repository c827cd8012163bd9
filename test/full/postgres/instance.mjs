// An instance that a test can kill. It reads the log when it is told to.
import { createCache, redisLayer } from 'fastify-asc'
import { postgresChanges } from 'fastify-asc/postgres'
import pg from 'pg'
import { PATIENT } from '../../support/redis.mjs'

const { database, tables, layer, follows } = JSON.parse(process.argv[2])
const changes = postgresChanges({ client: new pg.Pool({ connectionString: database }), tables, interval: '1h' })
createCache({ name: 'users', layers: ['memory', redisLayer({ ...PATIENT, ...layer })], changes, follows })
await changes.caughtUp()
process.on('message', () => changes.caughtUp().then(() => process.send('caught up')))
process.on('disconnect', () => process.exit())
process.send('ready')
