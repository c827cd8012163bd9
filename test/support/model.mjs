// What the seeded models share: fast-check's scheduler orders the steps of loaders and stores, and some steps fail.
import fc from 'fast-check'

const turn = () => new Promise((resolve) => setImmediate(resolve))

/** The part of a scenario that is not about what is cached. */
export const schedule = {
  /** How many scheduled steps run between one operation's start and the next's. */
  gaps: fc.infiniteStream(fc.nat(14)),
  stale: fc.constantFrom(
    {},
    { staleWhileRevalidate: 1e6 },
    { staleIfError: 1e6, softTimeout: 50 },
    { refreshAhead: 0.1 }
  )
}

/** One step in `every` fails. */
export const faults = (every) => fc.infiniteStream(fc.nat(every - 1).map((number) => number === 0))

export function unlessInjected (error) {
  if (error.message !== 'injected') throw error
}

/** Runs one scenario's operations side by side. */
export class Run {
  violations = []
  #running = 0
  #over = false

  constructor (scheduler, { gaps, faults }) {
    Object.assign(this, { scheduler, gaps, faults })
  }

  /** Waits until the scheduler chooses this step. */
  step = async (label) => {
    if (this.#over) return
    await this.scheduler.schedule(Promise.resolve(), label)
    if (this.faults.next().value) throw new Error('injected')
  }

  /** Starts an operation, and lets some steps of all that are under way run. */
  async start (operation) {
    this.#running++
    operation.catch((error) => this.violations.push(String(error))).finally(() => this.#running--)
    for (let gap = this.gaps.next().value; gap > 0; gap--) await this.#advance()
  }

  /** Runs until nothing is under way. */
  async finish () {
    for (let steps = 0; this.#running + this.scheduler.count() > 0 && steps < 5000; steps++) await this.#advance()
    if (this.#running > 0) this.violations.push('an operation never ended')
  }

  /** From here on, steps neither wait nor fail. */
  end () {
    this.#over = true
  }

  async #advance () {
    if (this.scheduler.count() > 0) await this.scheduler.waitOne()
    await turn()
  }
}

/** Resolves to the report of the first scenario for which `play` returns violations, or to `undefined`. */
export async function search (scenario, play, runs) {
  const property = fc.asyncProperty(fc.scheduler(), scenario, async (scheduler, given) => {
    const violations = await play(new Run(scheduler, given), given)
    if (violations.length > 0) throw new Error(violations.join('; '))
  })
  const details = await fc.check(property, {
    seed: Number(process.env.MODEL_SEED ?? 20261220),
    numRuns: Number(process.env.MODEL_RUNS ?? runs),
    endOnFailure: true
  })
  return details.failed ? `${details.errorInstance.message}\n${fc.defaultReportMessage(details)}` : undefined
}
