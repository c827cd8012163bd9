// Who waits for whom: which flights each loader has asked for, and which call of a loader each flight is at.
//
// `maxLoads` needs this. A loader that holds the last place and waits for a load in the queue would wait for ever, and
// the way from one to the other can lead through other caches, batches, and reads that somebody else began. Nothing is
// recorded in a process where no cache has a limit.
import { WorkStorage } from '../../util/work-storage.js'

/** A call of a loader, or the limit that a queued call waits for. */
export interface Waiter {
  waitsFor (): Iterable<Waiter>
}

export interface LeaseHolder {
  releaseLeases (): void
}

const running = new WorkStorage<Task>()
const taskOf = new WeakMap<LeaseHolder, Task>()
/** The flights that a loader under a limit has asked for, itself or through others. */
const askedUnderLimit = new WeakSet<LeaseHolder>()
let onNewWait: (() => void) | undefined

/** Starts the recording. `listener` is called whenever a loader begins to wait for a flight. */
export function watchWaits (listener: () => void): void {
  onNewWait = listener
}

export function waitsAreWatched (): boolean {
  return onNewWait !== undefined
}

/** Notes that the running loader, if there is one, waits for `flight` until `read` has settled. Returns `read`. */
export function noteWait<T> (flight: LeaseHolder, read: Promise<T>): Promise<T> {
  running.current?.waitFor(flight, read)
  return read
}

/** One call of a loader, from the queue to its end. */
export class Task implements Waiter {
  /** Whether a loader under a limit asked for it. */
  readonly isNested: boolean
  /** Set while the loader works, which it may go on doing after its timeout. */
  unfinished: Promise<void> | undefined
  private readonly reads = new Map<Promise<unknown>, LeaseHolder>()
  private state: 'queued' | 'recording' | 'over' = 'queued'

  constructor (readonly flights: readonly LeaseHolder[], private readonly limit: Waiter | undefined) {
    this.isNested = flights.some((flight) => askedUnderLimit.has(flight))
    for (const flight of flights) taskOf.set(flight, this)
  }

  /** Whether it waits for a flight that has not come to a loader here, as when another instance is loading the key. */
  get waitsForALayer (): boolean {
    return [...this.reads.values()].some((flight) => !taskOf.has(flight))
  }

  run<T> (loader: () => Promise<T>): Promise<T> {
    this.state = 'recording'
    running.begin()
    const loading = running.run(this, loader)
    const end = (): void => { this.unfinished = undefined }
    this.unfinished = loading.then(end, end)
    return loading
  }

  /** For when the call has its result or has timed out. A timer that it leaves behind keeps its context. */
  stopRecording (): void {
    if (this.state === 'recording') running.end()
    this.state = 'over'
  }

  waitFor (flight: LeaseHolder, read: Promise<unknown>): void {
    if (this.state !== 'recording') return
    if (this.limit !== undefined || this.isNested) askedUnderLimit.add(flight)
    this.reads.set(read, flight)
    const forget = (): void => { this.reads.delete(read) }
    read.then(forget, forget)
    onNewWait?.()
  }

  * waitsFor (): Iterable<Waiter> {
    if (this.state === 'queued' && this.limit !== undefined) yield this.limit
    for (const flight of this.reads.values()) {
      const task = taskOf.get(flight)
      if (task !== undefined) yield task
    }
  }
}

/** All that `roots` wait for, directly or not, each with those that wait for it directly. */
export function awaitedBy (roots: Iterable<Waiter>): Map<Waiter, Waiter[]> {
  const waitersOf = new Map<Waiter, Waiter[]>()
  const reached = new Set(roots)
  for (const waiter of reached) {
    for (const awaited of waiter.waitsFor()) {
      reached.add(awaited)
      if (!waitersOf.has(awaited)) waitersOf.set(awaited, [])
      waitersOf.get(awaited)?.push(waiter)
    }
  }
  return waitersOf
}

/** Those that wait for one of `targets`, directly or not. */
export function waitingFor (targets: readonly Waiter[], waitersOf: ReadonlyMap<Waiter, Waiter[]>): Set<Waiter> {
  const waiting = new Set(targets.flatMap((target) => waitersOf.get(target) ?? []))
  for (const waiter of waiting) {
    for (const further of waitersOf.get(waiter) ?? []) waiting.add(further)
  }
  return waiting
}
