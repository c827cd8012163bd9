import { Engine } from './engine.js'
import { ignore } from '../util/errors.js'
import { processLogger } from './observe/faults.js'
import { checkPartition, Handle } from './handle.js'
import { checkOptions, invalid, isRecord, satisfying, text } from '../util/options.js'
import { requireKeptApart } from './settings/requirements.js'
import { settingChecks } from './settings/settings.js'
import type { LayerResolver } from '../data/layer-resolver.js'
import type { Logger } from '../data/store.js'
import type { StandaloneCache } from './types.js'

const NO_CRADLE = Object.freeze({})
const logger = satisfying<Logger>(
  (given) => isRecord(given) && typeof given.info === 'function' && typeof given.warn === 'function',
  'an object with info and warn methods'
)

class Standalone extends Handle implements StandaloneCache {
  close (): Promise<void> {
    return this.engine.close()
  }

  /** A worker has no request to take a partition from, so it may name one without declaring it. */
  protected override checkPartition (id: unknown): string {
    requireKeptApart(this.engine.label, this.policy, 'partitions')
    return checkPartition(id, this.engine.label, this.policy)
  }
}

export function createStandalone (options: unknown, resolve: LayerResolver): StandaloneCache {
  const name = isRecord(options) ? options.name : undefined
  if (typeof name !== 'string' || name === '') {
    throw invalid({ owner: 'createCache', option: 'name' }, name, 'a non-empty string')
  }
  const owner = `cache ${JSON.stringify(name)}`
  const checks = { name: text, logger, ...settingChecks(resolve) }
  const settings = checkOptions(options, checks, owner)
  settings.layers ??= checks.layers(['memory'], { owner, option: 'layers' })
  const engine = new Engine({ name, namespace: settings.namespace ?? '', logger: settings.logger ?? processLogger })
  try {
    const cache = new Standalone(engine, engine.addPolicy(settings), NO_CRADLE)
    const { following, lifecycle } = engine
    if (settings.changes !== undefined) lifecycle.insistOn(following.start(), () => following.catchUp())
    return cache
  } catch (error) {
    engine.close().catch(ignore)
    throw error
  }
}
