// How far database changes have been applied to a cache, and whose turn it is to apply the next.
import { script } from './base.js'
import { POSITION } from './bus.js'

/** The milliseconds for which an instance that died while applying holds the others up. */
export const CURSOR_TURN = 400
const KEPT_FOR = 7 * 86_400_000

/**
 * KEYS: the cursor's hash, perhaps the bus. ARGV: "read", "turn" or "move"; the caller's name; the cursor that it
 * expects, or ""; the next cursor. Returns the cursor or "", 1 if the turn or move was granted, and the bus's position.
 */
export const CURSOR = script(POSITION, `
local key, action, caller, expected = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local cursor, holder, ends = unpack(own('HMGET', key, 'cursor', 'holder', 'until'), 1, 3)
cursor, ends = cursor or '', tonumber(ends) or 0
local othersTurn = holder ~= caller and ends > now and ends <= now + ${CURSOR_TURN}000
local granted = action ~= 'read' and cursor == expected and not othersTurn
if granted then
  -- Redis lets a script that has begun to write go on when it is out of memory.
  call('HDEL', key, 'holder', 'until')
  if action == 'move' then
    cursor = ARGV[4]
    call('HSET', key, 'cursor', cursor)
  else
    call('HSET', key, 'holder', caller, 'until', string.format('%.0f', now + ${CURSOR_TURN}000))
  end
end
if granted or call('PTTL', key) < ${KEPT_FOR / 2} then call('PEXPIRE', key, ${KEPT_FOR}) end
return { cursor, granted and 1 or 0, positionOf(KEYS[2]) }
`)
