/** The keys whose lease ended while a read was on its way. Its answer can come after the message. */
export interface Watch {
  keys: Set<string> | undefined
  all: boolean
}

/** The reads that wait for another's lease on a key. */
export class Waiters {
  private readonly byKey = new Map<string, Set<(released: boolean) => void>>()
  private readonly watches = new Set<Watch>()

  get idle (): boolean {
    return this.byKey.size === 0 && this.watches.size === 0
  }

  watch (): Watch {
    const watch: Watch = { keys: undefined, all: false }
    this.watches.add(watch)
    return watch
  }

  unwatch (watch: Watch): void {
    this.watches.delete(watch)
  }

  /** Resolves at the lease's end, or at its deadline if its holder has died: to `true` if it was released unused. */
  wait (key: string, deadline: number, watch: Watch): Promise<boolean> {
    if (watch.all || watch.keys?.has(key) === true) return Promise.resolve(false)
    return new Promise((resolve) => {
      const waiting = this.byKey.get(key) ?? new Set()
      const done = (released: boolean): void => {
        clearTimeout(timer)
        if (waiting.delete(done) && waiting.size === 0) this.byKey.delete(key)
        resolve(released)
      }
      const timer = setTimeout(done, deadline, false)
      this.byKey.set(key, waiting.add(done))
    })
  }

  wake (key: string, released: boolean): void {
    for (const watch of this.watches) (watch.keys ??= new Set()).add(key)
    this.byKey.get(key)?.forEach((done) => done(released))
  }

  wakeAll (): void {
    for (const watch of this.watches) watch.all = true
    for (const key of this.byKey.keys()) this.wake(key, false)
  }
}
