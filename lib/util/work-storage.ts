// An AsyncLocalStorage that is on only while it is needed. Before Node 24, one that is on makes every `await` in the
// process three times as slow, and an app that answers from memory should not pay that.
import { AsyncLocalStorage } from 'node:async_hooks'

/** Switching costs more than a load, so the storage stays on through short gaps. */
const LINGER = 250

let underWayInAll = 0

/** Whether any storage has work under way. If none has, every `current` is undefined. */
export function isAnyWorkUnderWay (): boolean {
  return underWayInAll > 0
}

export class WorkStorage<Work> {
  private readonly storage = new AsyncLocalStorage<Work | undefined>()
  private underWay = 0
  private timer: NodeJS.Timeout | undefined

  /** The work that started the running code. It may have ended since: a timer keeps the context that made it. */
  get current (): Work | undefined {
    return this.underWay === 0 ? undefined : this.storage.getStore()
  }

  /** Keeps the storage on until the matching `end`. */
  begin (): void {
    underWayInAll++
    this.underWay++
  }

  end (): void {
    underWayInAll--
    if (--this.underWay > 0) return
    this.timer ??= setTimeout(() => {
      this.timer = undefined
      if (this.underWay === 0) this.storage.disable()
    }, LINGER).unref()
  }

  run<T> (work: Work, action: () => T): T {
    return this.storage.run(work, action)
  }

  /** Runs `action` as part of no work. */
  outside<T> (action: () => T): T {
    return this.current === undefined ? action() : this.storage.run(undefined, action)
  }
}
