import { nextTurn } from './clock.js'
import { Deferred } from './deferred.js'

export interface BatchLimits<Out> {
  readonly maxSize?: number
  /** Called once for each turn, with its count of inputs. Returns whether they go as two halves at once. */
  readonly split?: (count: number) => boolean
  /**
   * Callers that ask again as soon as they are answered move in step with the server, each idle while the other works.
   * If `after` holds for the results that they got, their next batch goes as two halves at once, which then take turns.
   */
  readonly halving?: { readonly fromSize: number, after (results: readonly Out[]): boolean }
}

/** Gathers the inputs of one turn of the event loop into one call, which returns a result for each, in order. */
export class Batcher<In, Out> {
  private inputs: In[] = []
  private waiting: Array<Deferred<Out>> = []
  private mayHalve = false
  /** Whether this turn has brought results after which to halve. */
  private primed = false
  private underWay = 0

  constructor (
    private readonly run: (inputs: In[]) => Promise<readonly Out[]>,
    private readonly limits: BatchLimits<Out> = {}
  ) {}

  /** `whole` keeps this turn's batch from being halved. */
  add (input: In, whole = false): Promise<Out> {
    const result = new Deferred<Out>()
    if (this.inputs.push(input) === 1) {
      this.mayHalve = this.primed
      nextTurn().then(() => this.flush())
    }
    this.waiting.push(result)
    if (whole) this.mayHalve = false
    return result.promise
  }

  private flush (): void {
    const { inputs, waiting, limits: { maxSize = Infinity, halving, split } } = this
    const inStep = this.mayHalve && this.underWay === 0 && inputs.length >= (halving?.fromSize ?? Infinity)
    const halved = split?.(inputs.length) ?? inStep
    const size = Math.min(maxSize, halved ? Math.ceil(inputs.length / 2) : inputs.length)
    this.inputs = []
    this.waiting = []
    for (let from = 0; from < inputs.length; from += size) {
      this.send(inputs.slice(from, from + size), waiting.slice(from, from + size))
    }
  }

  private send (inputs: In[], waiting: Array<Deferred<Out>>): void {
    this.underWay++
    this.run(inputs).then((results) => {
      this.underWay--
      this.prime(results)
      waiting.forEach((one, index) => one.resolve(results[index] as Out))
    }, (error: unknown) => {
      this.underWay--
      waiting.forEach((one) => one.reject(error))
    })
  }

  private prime (results: readonly Out[]): void {
    const { halving } = this.limits
    if (halving === undefined || results.length < halving.fromSize || !halving.after(results)) return
    this.primed = true
    nextTurn().then(() => { this.primed = false })
  }
}
