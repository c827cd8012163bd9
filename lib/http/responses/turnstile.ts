// Lets the requests for a key whose handler is failing run it a few at a time.
import { after } from '../../util/clock.js'
import { Deferred } from '../../util/deferred.js'
import type { RequestState } from '../request-state.js'
import { isFailure } from './failure.js'

const AT_ONCE = 5

/** `'recovered'`: another's run has succeeded, so the cache is worth asking again. `'gone'`: nobody needs an answer. */
type Turn = 'run' | 'recovered' | 'gone'

interface Line {
  running: number
  readonly waiting: Array<{ readonly state: RequestState, readonly turn: Deferred<Turn> }>
}

export class Turnstile {
  private readonly lines = new Map<string, Line>()

  /** A run that hangs gives up its place after `timeout`. */
  constructor (private readonly timeout: number) {}

  enter (id: string, state: RequestState): Promise<Turn> {
    const line = this.lines.get(id) ?? { running: 0, waiting: [] }
    const turn = new Deferred<Turn>()
    this.lines.set(id, line)
    line.waiting.push({ state, turn })
    this.advance(id, line)
    return turn.promise
  }

  private advance (id: string, line: Line): void {
    while (line.running < AT_ONCE) {
      const next = line.waiting.shift()
      if (next === undefined) break
      const isGone = next.state.sending || next.state.clientLeft
      if (!isGone) this.holdPlace(id, line, next.state)
      next.turn.resolve(isGone ? 'gone' : 'run')
    }
    if (line.running === 0) this.lines.delete(id)
  }

  private holdPlace (id: string, line: Line, { reply }: RequestState): void {
    let isHeld = true
    const leave = (): void => {
      if (!isHeld) return
      isHeld = false
      clearTimeout(timer)
      line.running--
      const hasSucceeded = reply.raw.headersSent && !isFailure(reply.statusCode)
      if (hasSucceeded) line.waiting.splice(0).forEach(({ turn }) => turn.resolve('recovered'))
      this.advance(id, line)
    }
    const timer = after(this.timeout, leave)
    line.running++
    reply.raw.once('finish', leave).once('close', leave)
  }
}
