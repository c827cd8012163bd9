import type { Cursor, CursorState, SharedCursor } from '../../data/changes.js'
import type { Commands } from './commands.js'
import { uniqueName } from './leases.js'
import { CURSOR, CURSOR_TURN } from './lua/cursor.js'

/** One instance's access to the cursor in the hash `key`. */
export class RedisCursor implements SharedCursor {
  readonly turnLength = CURSOR_TURN
  private readonly name = uniqueName()

  constructor (private readonly commands: Commands, private readonly key: string) {}

  async read (): Promise<Cursor | undefined> {
    return (await this.run('read')).cursor
  }

  takeTurn (expected: Cursor | undefined): Promise<CursorState> {
    return this.run('turn', expected)
  }

  move (expected: Cursor | undefined, next: Cursor): Promise<CursorState> {
    return this.run('move', expected, next)
  }

  private async run (action: string, expected = '', next = ''): Promise<CursorState> {
    // Byte for byte, so that even damaged text can be expected, and so replaced.
    const args = [action, this.name, Buffer.from(expected, 'latin1'), next]
    const reply = await this.commands.run(CURSOR, [this.key], args)
    const [cursor, granted] = reply as [Buffer, number]
    return { cursor: cursor.length === 0 ? undefined : cursor.toString('latin1'), granted: granted === 1 }
  }
}
