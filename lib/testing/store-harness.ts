// Opens stores and drives them as the engine does.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { now, within } from '../util/clock.js'
import { ignore } from '../util/errors.js'
import type {
  Change, Entry, MaybePromise, Store, StoreAnswer, StoredEntry, StoreLayer, StoreRead
} from '../data/store.js'
import { seal } from '../data/values.js'

export type LayerFactory = () => MaybePromise<StoreLayer>

export interface Check {
  readonly name: string
  readonly applies?: (subject: Subject) => boolean
  readonly verify: (subject: Subject, harness: Harness) => Promise<void>
}

type WriteOptions = Partial<Omit<Entry, 'value'>> & { keep?: number }

/** How long something that must happen may take on a busy machine. */
const PATIENCE = 10_000

export class Harness {
  private readonly subjects: Subject[] = []

  constructor (private readonly createLayer: LayerFactory) {}

  /** By default a new cache on a new layer. */
  async open (options: { layer?: StoreLayer, scope?: string } = {}): Promise<Subject> {
    const { layer, scope = `contract:${randomUUID()}` } = options
    const subject = new Subject(layer ?? await this.createLayer(), scope)
    this.subjects.push(subject)
    await soon('the store to be ready', subject.store.ready)
    await until('the store to be available', () => subject.store.available !== false)
    return subject
  }

  async close (): Promise<void> {
    await Promise.all(this.subjects.map((subject) => subject.close()))
  }
}

/** A store, with all that it has told its host. */
export class Subject {
  readonly store: Store
  readonly signature = randomUUID()
  readonly heard: Array<{ change: Change, signature: string }> = []
  private closed = false

  constructor (readonly layer: StoreLayer, readonly scope: string) {
    this.store = layer.open({
      scope,
      signature: this.signature,
      logger: { info: ignore, warn: ignore },
      now,
      changed: (change, signature) => { this.heard.push({ change, signature }) },
      missed: ignore,
      report: ignore,
      removed: ignore
    })
  }

  async ask (id: string, read: Partial<StoreRead> = {}): Promise<StoreAnswer> {
    return await this.store.get({ id, key: id, lease: false, ...read }) ?? {}
  }

  async entry (id: string): Promise<StoredEntry | undefined> {
    return (await this.ask(id)).entry
  }

  values (...ids: string[]): Promise<unknown[]> {
    return Promise.all(ids.map(async (id) => (await this.entry(id))?.value))
  }

  /** Resolves to whether the store took the entry. */
  async write (id: string, value: unknown, lease: unknown, options: WriteOptions = {}): Promise<boolean> {
    const { keep = 60_000, tags = [], ...rest } = options
    assert.ok(this.store.set !== undefined, 'the contract is for stores that have set')
    const lifetime = { loadedAt: now(), ttl: 60_000, fixed: false }
    const entry = { value: seal(value).value, ...lifetime, tags: Object.freeze(tags), ...rest }
    return await this.store.set({ id, key: id, entry, keep, lease }) !== false
  }

  /** Replaces the entry, under a lease if the store has them. */
  async put (id: string, value: unknown, options?: WriteOptions): Promise<void> {
    const lease = await this.store.claim?.({ id, key: id })
    assert.ok(await this.write(id, value, lease, options), 'set refused an entry that nothing had invalidated')
  }

  async clear (id: string, quiet = false): Promise<void> {
    assert.ok(this.store.clear !== undefined, 'a store that has set needs clear')
    await this.store.clear({ id, key: id }, quiet)
  }

  async close (): Promise<void> {
    if (this.closed) return
    this.closed = true
    await soon('close to return', this.store.close?.())
  }
}

export function soon<T> (what: string, work: MaybePromise<T>): Promise<T> {
  return within(PATIENCE, Promise.resolve(work), () => assert.fail(`waited ${PATIENCE} ms for ${what}`))
}

export async function until (what: string, condition: () => boolean): Promise<void> {
  const deadline = now() + PATIENCE
  while (!condition()) {
    assert.ok(now() < deadline, `waited ${PATIENCE} ms for ${what}`)
    await sleep(5)
  }
}

/** Texts that a careless encoding would merge, cut short or fail on. */
export const AWKWARD_TEXTS = [
  'a', 'A', 'a ', 'a:b', 'a%3Ab', 'a%003ab', 'a/b', 'a_b', 'a,b', '.', '*', '{a}', '__proto__', 'constructor',
  'a\n', 'a\0', '"', '\ud800', '\udc00', '\ufffd', '\u00e9', 'e\u0301', '😀',
  'x'.repeat(8000) + '1', 'x'.repeat(8000) + '2'
]
