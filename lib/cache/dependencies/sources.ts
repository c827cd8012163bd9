// One cache's side of being built from others: which they are, and which of its layers a clear of them will reach.
//
// Memory is reached through this process. A layer outside it is reached only if it keeps the source too and can record
// the dependency there, since the process that clears may know nothing of this cache.
import { sourcesOf } from '../../data/tags.js'
import type { Faults } from '../observe/faults.js'
import type { Tier } from '../tiers/tier.js'
import type { Participant } from './dependents.js'
import { SourceBeside } from './places.js'

/** A cache that a load reads. */
export interface Source extends Participant {
  readonly sources: Sources
  readonly version: string | undefined
  readonly following: { readonly marks: readonly string[] }
}

export class Sources {
  /** Whether any load of this cache has used one request's data. */
  usesRequestData = false
  /** For each source's scope, the locations of its layers. */
  private readonly locations = new Map<string, readonly string[]>()
  /** The sources that every instance links to this cache at boot, and that so reach all of its layers. */
  private readonly declared = new Set<string>()
  private readonly heard = new Set<string>()

  constructor (private readonly cache: Participant, private readonly faults: Faults) {}

  /** Those of all the caches that its loads here have read, at any depth. */
  get scopes (): string[] {
    return [...this.locations.keys()]
  }

  noteRequestData (): void {
    this.usesRequestData = true
  }

  declare (source: Source, isCopy: boolean): void {
    this.declared.add(source.scope)
    source.dependents.declare(this.cache, isCopy)
  }

  /** Makes this cache hear the source. */
  link (source: Participant): void {
    source.dependents.add(this.cache)
    this.heard.add(source.scope)
    this.locations.set(source.scope, source.stack.locations)
  }

  /** Notes where the caches lie that an entry of the source was built from. Returns their scopes. */
  inherit (source: Source, entryTags: readonly string[]): readonly string[] {
    const inherited = sourcesOf(entryTags)
    for (const scope of inherited) {
      if (scope !== source.scope) this.locations.set(scope, source.sources.locationsOf(scope))
    }
    return inherited
  }

  /**
   * Returns whether an entry that the tier gave to a read at `askedAt` may be used. No load here need have built it,
   * so this cache begins to hear the followed caches beneath it: the entry is only as sure as they are.
   */
  admit (tier: Tier, tags: readonly string[], askedAt: number): boolean {
    for (const scope of sourcesOf(tags)) {
      const source = new SourceBeside(tier, scope)
      if (source.hadQueuedClear(askedAt) || source.hadOtherSettings(tags)) return false
      const unheard = this.declared.has(scope) || this.heard.has(scope) ? undefined : source.follower
      if (unheard !== undefined) this.link(unheard)
    }
    return true
  }

  /** Has the shared layers record that this cache depends on these. Returns a promise only if that takes a while. */
  record (scopes: readonly string[], tiers = this.cache.stack.remotes): Promise<unknown> | undefined {
    const recordings = tiers.flatMap((tier) => {
      return scopes.flatMap((scope) => this.canRecord(tier, scope) ? tier.dependOn(scope) ?? [] : [])
    })
    return recordings.length === 0 ? undefined : Promise.all(recordings)
  }

  /** Whether the clears of all that an entry with these tags was built from will reach it in the tier. */
  mayStoreIn (tier: Tier, tags: readonly string[]): boolean {
    return this.unheardIn(tier, tags) === undefined
  }

  /** Says once why `mayStoreIn` is false. */
  explain (tier: Tier, tags: readonly string[]): void {
    const source = `cache ${JSON.stringify(nameIn(this.unheardIn(tier, tags) as string))}`
    const problem = `what is built from ${source} is not stored in layer "${tier.name}", which its clears may miss`
    const remedy = 'Give both caches the same Redis, or set "track: false" on this one to store it regardless'
    this.faults.advise(`${problem}. ${remedy}`, tier.name)
  }

  private unheardIn (tier: Tier, tags: readonly string[]): string | undefined {
    return sourcesOf(tags).find((scope) => {
      return !this.canRecord(tier, scope) && !(this.declared.has(scope) && tier.supports('tags'))
    })
  }

  /** A source that no load here has read is known from an entry in a shared layer, and so lies there too. */
  private locationsOf (scope: string): readonly string[] {
    return this.locations.get(scope) ?? this.cache.stack.locations
  }

  private canRecord ({ store, layer }: Tier, scope: string): boolean {
    return store.dependOn !== undefined && this.locationsOf(scope).includes(layer.location as string)
  }
}

function nameIn (scope: string): string {
  return scope.slice(scope.indexOf(':') + 1)
}
