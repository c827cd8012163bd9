import { Deferred } from './deferred.js'

/** Gathers the inputs of one turn of the event loop into one call, which returns a result for each, in order. */
export class Batcher<In, Out> {
  private inputs: In[] = []
  private waiting: Array<Deferred<Out>> = []

  constructor (
    private readonly run: (inputs: In[]) => Promise<readonly Out[]>,
    private readonly maxSize = Infinity
  ) {}

  add (input: In): Promise<Out> {
    const result = new Deferred<Out>()
    if (this.inputs.push(input) === 1) setImmediate(() => this.flush())
    this.waiting.push(result)
    return result.promise
  }

  private flush (): void {
    const { inputs, waiting, maxSize } = this
    this.inputs = []
    this.waiting = []
    for (let from = 0; from < inputs.length; from += maxSize) {
      const batch = waiting.slice(from, from + maxSize)
      this.run(inputs.slice(from, from + maxSize)).then(
        (results) => batch.forEach((one, index) => one.resolve(results[index] as Out)),
        (error: unknown) => batch.forEach((one) => one.reject(error))
      )
    }
  }
}
