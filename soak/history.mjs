// What the instances did, and the check of it against the promises. Every row in the origin is a version that only
// rises.

/** Milliseconds on a clock that all processes of the machine share. */
export function time () {
  return Number(process.hrtime.bigint()) / 1e6
}

// An event is four numbers: its kind, a key, a version and a time.
/** A read that started at that time returned that version. */
export const READ = 0
/** The same for a reader with no memory, which shows what Redis holds. */
export const INSPECTED = 1
/** The row got that version, and its invalidation had ended on this instance by that time. */
export const INVALIDATED = 2
/** It had also reached Redis by that time. */
export const DELIVERED = 3
/** As `READ` and `INSPECTED`, for a row that a derived entry was built from. */
export const DERIVED_READ = 4
export const DERIVED_INSPECTED = 5

/** For each key, the least version that a read may return, as time goes by. */
class Floors {
  #steps = new Map()

  add (key, version, from) {
    if (!this.#steps.has(key)) this.#steps.set(key, [])
    this.#steps.get(key).push({ version, from })
  }

  seal () {
    for (const steps of this.#steps.values()) {
      steps.sort((a, b) => a.from - b.from)
      steps.forEach((step, index) => { step.version = Math.max(step.version, steps[index - 1]?.version ?? 0) })
    }
  }

  at (key, moment) {
    const steps = this.#steps.get(key) ?? []
    let [low, high] = [0, steps.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (steps[middle].from < moment) low = middle + 1
      else high = middle
    }
    return steps[low - 1]?.version ?? 0
  }
}

export class History {
  #batches = []

  add (instance, events) {
    this.#batches.push({ instance, events })
  }

  /** Counts the operations, and lists the reads that returned a version they should not have. */
  check (maxLag) {
    const own = new Floors()
    const delivered = new Floors()
    const report = { reads: 0, derivedReads: 0, invalidations: 0, violations: [] }
    this.#each((instance, kind, key, version, at) => {
      if (kind === DELIVERED) delivered.add(key, version, at)
      if (kind === INVALIDATED) own.add(`${instance} ${key}`, version, at)
      if (kind === INVALIDATED) report.invalidations++
    })
    own.seal()
    delivered.seal()
    this.#each((instance, kind, key, version, at) => {
      if (kind === INVALIDATED || kind === DELIVERED) return
      const isDerived = kind === DERIVED_READ || kind === DERIVED_INSPECTED
      report[isDerived ? 'derivedReads' : 'reads']++
      const floors = kind === INSPECTED || kind === DERIVED_INSPECTED
        ? { 'Redis holds a cleared value': delivered.at(key, at) }
        : {
            'stale after its own invalidation': own.at(`${instance} ${key}`, at),
            'stale past maxLag': delivered.at(key, at - maxLag)
          }
      const broken = Object.entries(floors).find(([, floor]) => !(version >= floor))
      if (broken === undefined) return
      const [rule, expected] = broken
      report.violations.push({ rule: isDerived ? `derived: ${rule}` : rule, instance, key, version, expected })
    })
    return report
  }

  #each (visit) {
    for (const { instance, events } of this.#batches) {
      for (let at = 0; at < events.length; at += 4) {
        visit(instance, events[at], events[at + 1], events[at + 2], events[at + 3])
      }
    }
  }
}
