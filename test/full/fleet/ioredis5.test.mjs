import t from 'tap'
import { startServer } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { suite } from '../../fleet/suite/index.mjs'

await suite(t, new Fleet(await startServer(t), { client: { ioredis: 5 } }))
