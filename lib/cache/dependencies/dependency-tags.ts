import { dependingOn, dependingOnAll, dependingOnKey, isUserTag, sourceOf, subjectOf } from '../../data/tags.js'

/** Past this many keys of one cache, an entry depends on all of that cache. */
const MOST_KEYS = 1000
/** Each entry of a batch gets the tags of the whole batch, so a large one has this many keys to share. */
const KEYS_IN_A_BATCH = 20_000
const FEWEST_KEYS = 32

/** The tags that point to one cache. */
interface Group {
  readonly tags: Set<string>
  keys: number
}

/** Gathers the tags of a derived entry, and keeps their number bounded. */
export class DependencyTags {
  private readonly groups = new Map<string, Group>()
  private readonly ofUsers = new Set<string>()
  private readonly changedKeys = new Map<string, string>()
  private readonly mostKeys: number
  private list: readonly string[] | undefined

  /** `entries` is how many get these tags. */
  constructor (entries: number) {
    this.mostKeys = Math.max(FEWEST_KEYS, Math.min(MOST_KEYS, KEYS_IN_A_BATCH / entries))
  }

  get all (): readonly string[] {
    return (this.list ??= [...this.groups.values()].flatMap(({ tags }) => [...tags]))
  }

  get userTags (): readonly string[] {
    return [...this.ofUsers]
  }

  get hasChangedKey (): boolean {
    return [...this.changedKeys].some(([tag, scope]) => {
      const tags = this.groups.get(scope)?.tags
      return tags !== undefined && (tags.has(tag) || tags.has(dependingOnAll(scope)))
    })
  }

  /** Adds an entry of the cache `scope`, and all that it was built from. Returns the partitions that these lie in. */
  add (scope: string, id: string, entryTags: readonly string[]): string[] {
    const own = entryTags.filter((tag) => sourceOf(tag) === undefined)
    for (const tag of own.filter(isUserTag)) this.ofUsers.add(tag)
    return this.inherit([...dependingOn(scope, id, own), ...entryTags])
  }

  /** Adds those of the tags that are dependencies. Returns the partitions that they point to. */
  inherit (tags: readonly string[]): string[] {
    const partitions: string[] = []
    for (const tag of tags.filter((tag) => sourceOf(tag) !== undefined)) {
      const { isKey, partition } = subjectOf(tag)
      if (partition !== undefined) partitions.push(partition)
      this.addTag(tag, isKey)
    }
    this.list = undefined
    return partitions
  }

  noteChanged (scope: string, ids: readonly string[]): void {
    for (const id of ids.slice(0, MOST_KEYS)) this.changedKeys.set(dependingOnKey(scope, id), scope)
  }

  private addTag (tag: string, isKey: boolean): void {
    const scope = sourceOf(tag) as string
    const group = this.groups.get(scope) ?? { tags: new Set<string>(), keys: 0 }
    this.groups.set(scope, group)
    if (group.tags.has(tag) || (group.keys > this.mostKeys && !alwaysStays(tag))) return
    group.tags.add(tag)
    if (!isKey || ++group.keys <= this.mostKeys) return
    for (const each of group.tags) {
      if (!alwaysStays(each)) group.tags.delete(each)
    }
    group.tags.add(dependingOnAll(scope))
  }
}

/** These tell whose data the entry holds, and in which shape. */
function alwaysStays (tag: string): boolean {
  const { tellsVersion, partition } = subjectOf(tag)
  return tellsVersion || partition !== undefined
}
