import { invalid } from '../util/options.js'
import type { MaybePromise, StoreLayer } from '../data/store.js'
import { Harness, type Check, type LayerFactory } from './store-harness.js'
import { entryChecks } from './entries.js'
import { feedChecks } from './feed.js'
import { invalidationChecks } from './invalidation.js'
import { leaseChecks } from './leases.js'

/** One rule that a store must keep. */
export interface ContractCase {
  readonly name: string
  /** Rejects if the store breaks the rule. Resolves to `false` if the rule is for a capability that the store lacks. */
  readonly run: () => Promise<boolean>
}

/**
 * The rules for a writable store, as cases for any test runner. `createLayer` is called for each instance of an app
 * that a case needs, so its layers should all reach the same server or folder. Each case works in scopes of its own.
 */
export function storeContract (createLayer: () => MaybePromise<StoreLayer>): ContractCase[] {
  if (typeof createLayer !== 'function') {
    throw invalid({ owner: 'storeContract', option: 'createLayer' }, createLayer, 'a function that returns a layer')
  }
  const checks = [...entryChecks, ...invalidationChecks, ...leaseChecks, ...feedChecks]
  return checks.map((check) => ({ name: check.name, run: () => run(check, createLayer) }))
}

async function run ({ applies, verify }: Check, createLayer: LayerFactory): Promise<boolean> {
  const harness = new Harness(createLayer)
  try {
    const subject = await harness.open()
    if (applies?.(subject) === false) return false
    await verify(subject, harness)
    return true
  } finally {
    await harness.close()
  }
}
