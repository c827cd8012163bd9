import { Deferred } from './deferred.js'

export interface BatchLimits {
  readonly maxSize?: number
  /**
   * From this size, a batch goes as two halves at once if no other is under way. The process then works on one half's
   * results while the server works on the other, where each would have waited for the other in turn.
   */
  readonly halveFrom?: number
}

/** Gathers the inputs of one turn of the event loop into one call, which returns a result for each, in order. */
export class Batcher<In, Out> {
  private inputs: In[] = []
  private waiting: Array<Deferred<Out>> = []
  private whole = false
  private underWay = 0

  constructor (private readonly run: (inputs: In[]) => Promise<readonly Out[]>, private readonly limits: BatchLimits = {}) {}

  /** `whole` keeps this turn's batch from being halved. */
  add (input: In, whole = false): Promise<Out> {
    const result = new Deferred<Out>()
    if (this.inputs.push(input) === 1) setImmediate(() => this.flush())
    this.waiting.push(result)
    this.whole ||= whole
    return result.promise
  }

  private flush (): void {
    const { inputs, waiting, limits: { maxSize = Infinity, halveFrom = Infinity } } = this
    const halved = inputs.length >= halveFrom && !this.whole && this.underWay === 0
    const size = Math.min(maxSize, halved ? Math.ceil(inputs.length / 2) : inputs.length)
    this.inputs = []
    this.waiting = []
    this.whole = false
    for (let from = 0; from < inputs.length; from += size) this.send(inputs.slice(from, from + size), waiting.slice(from, from + size))
  }

  private send (inputs: In[], waiting: Array<Deferred<Out>>): void {
    this.underWay++
    this.run(inputs).then((results) => {
      this.underWay--
      waiting.forEach((one, index) => one.resolve(results[index] as Out))
    }, (error: unknown) => {
      this.underWay--
      waiting.forEach((one) => one.reject(error))
    })
  }
}
