import t from 'tap'
import { startServer } from '../support/deployments.mjs'
import { Fleet } from '../support/fleet.mjs'
import { dependents } from './suite/dependents.mjs'
import { versions } from './suite/versions.mjs'

const fleet = new Fleet(await startServer(t))
for (const part of [versions, dependents]) await t.test(part.name, (t) => part(t, fleet))
