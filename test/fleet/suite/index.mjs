// What must hold on every deployment. `npm test` runs it on one server, and test/full/fleet on the others.
import { invalidation } from './invalidation.mjs'
import { lateCommands } from './late-commands.mjs'
import { loads } from './loads.mjs'
import { outages } from './outages.mjs'
import { storage } from './storage.mjs'
import { subscription } from './subscription.mjs'

export async function suite (t, fleet) {
  t.setTimeout(600_000)
  for (const part of [loads, invalidation, storage, subscription, lateCommands, outages]) {
    await t.test(part.name, (t) => part(t, fleet))
  }
}
