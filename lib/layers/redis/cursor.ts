import type { Cursor, CursorState, SharedCursor } from '../../data/changes.js'
import { uniqueName } from './leases.js'
import type { Link } from './link.js'
import { CURSOR, CURSOR_TURN } from './lua/cursor.js'

/** One instance's access to the cursor in the hash `key`. */
export class RedisCursor implements SharedCursor {
  readonly turnLength = CURSOR_TURN
  private readonly name = uniqueName()

  constructor (private readonly link: Link, private readonly key: string) {}

  read (): Promise<CursorState> {
    return this.run('read')
  }

  takeTurn (expected: Cursor | undefined): Promise<CursorState> {
    return this.run('turn', expected)
  }

  move (expected: Cursor | undefined, next: Cursor): Promise<CursorState> {
    return this.run('move', expected, next)
  }

  private async run (action: string, expected = '', next = ''): Promise<CursorState> {
    const { bus, commands, layout } = this.link
    // Byte for byte, so that even damaged text can be expected, and so replaced.
    const args = [action, this.name, Buffer.from(expected, 'latin1'), next]
    const reply = await commands.run(CURSOR, layout.withBus([this.key]), args)
    const [stored, granted, position] = reply as [Buffer, number, Buffer]
    const cursor = stored.length === 0 ? undefined : stored.toString('latin1')
    return { cursor, granted: granted === 1, heardAll: bus.hasReached(position) }
  }
}
