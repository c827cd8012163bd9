import t from 'tap'
import { startSentinel } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { suite } from '../../fleet/suite/index.mjs'

t.setTimeout(300_000)
const deployment = await startSentinel(t)
await deployment.failover()
await suite(t, new Fleet(deployment))
