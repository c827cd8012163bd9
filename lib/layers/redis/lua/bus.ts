// The count of invalidation messages, which bus.ts checks.
import { LINGER, script } from './base.js'

/** In the place of a message, for a clear that the others are not told of although their memory may need it. */
export const UNTOLD = 'untold'

export const BUS = `
-- Returns the epoch and the count, and keeps them for at least this long.
local function openBus (bus, random, milliseconds)
  -- Redis lets a script that has begun to write go on when it is out of memory, and invalidations must.
  own('HDEL', bus, '')
  local busEpoch, count = unpack(call('HMGET', bus, 'epoch', 'count'), 1, 2)
  local countable = count and #count <= 15 and (count == '0' or string.match(count, '^[1-9]%d*$'))
  local left = 0
  if countable and string.match(busEpoch or '', '^%d+$') then
    left = call('PTTL', bus)
  else
    busEpoch, count = string.format('%.0f', newEpoch(random)), '0'
    call('HSET', bus, 'epoch', busEpoch, 'count', count)
  end
  if left < milliseconds / 2 then call('PEXPIRE', bus, milliseconds) end
  return busEpoch, count
end

local function announce (bus, random, channel, message)
  local busEpoch = openBus(bus, random, ${LINGER})
  call('PUBLISH', channel, string.format('i%s %.0f ', busEpoch, call('HINCRBY', bus, 'count', 1)) .. message)
end
`

export const POSITION = `
-- The epoch and count of the latest message. It is "" if the messages do not tell of every clear, and with shards,
-- where a script has no bus key.
local function positionOf (bus)
  local busEpoch, count, untold = unpack(bus and try('HMGET', bus, 'epoch', 'count', 'untold') or {}, 1, 3)
  return busEpoch and count and not untold and busEpoch .. ' ' .. count or ''
end
`

/** KEYS: bus. ARGV: random, channel, messages. */
export const ANNOUNCE = script(BUS, 'for index = 3, #ARGV do announce(KEYS[1], ARGV[1], ARGV[2], ARGV[index]) end')
