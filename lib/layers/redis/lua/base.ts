// What every script starts with: a way to call Redis that names a refused command, and the server's clock.
// Users' text reaches a script only as KEYS and ARGV.
import { createHash } from 'node:crypto'

export interface Script {
  readonly source: string
  readonly sha: string
}

/** The milliseconds for which an unrenewed lease, and an idle bus, stay in Redis. */
export const LINGER = 60_000

const BASE = `
local NEVER = 2^62
-- A local is much faster to reach than a global.
local try, type, pack, decode, sub = redis.pcall, type, struct.pack, struct.unpack, string.sub

local function failed (reply) return type(reply) == 'table' and reply.err end

-- Raises text, because Redis 6.2 cannot report a table, and adds the command, because Redis does not.
local function refuse (command, reason) error(command .. ' was refused: ' .. reason, 0) end

local function call (command, ...)
  local reply = try(command, ...)
  if type(reply) == 'table' and reply.err then refuse(command, reply.err) end
  return reply
end

-- Calls a command on a key of ours. If something else has taken its name, that is deleted.
local function own (command, key, ...)
  local reply = try(command, key, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not string.find(reply.err, 'WRONGTYPE') then refuse(command, reply.err) end
  call('DEL', key)
  return call(command, key, ...), true
end

-- In microseconds. Where TIME is refused, the same clock shows in how long a key has left until a fixed date.
local function readClock ()
  local time = try('TIME')
  if not failed(time) then return time[1] * 1000000 + time[2] end
  local key, date = KEYS[1], 2^45
  local left = call('PTTL', key)
  local expiresAt = left > 0 and try('PEXPIRETIME', key)
  if type(expiresAt) == 'number' then return (expiresAt - left) * 1000 end
  if left == -2 then
    -- Redis lets a script that has begun to write go on when it is out of memory, and invalidations must.
    call('DEL', key)
    call('HSET', key, 'v', 1)
  end
  local dated = try('PEXPIREAT', key, date)
  local milliseconds = date - call('PTTL', key)
  if left == -1 then call('PERSIST', key) else call('PEXPIRE', key, left == -2 and 0 or math.max(left, 1)) end
  if failed(dated) then refuse('TIME, and PEXPIREAT in its place,', dated.err) end
  return milliseconds * 1000
end

local now = readClock()

local function newEpoch (random) return (tonumber(random) + now) % 2^52 + 1 end
`

export function script (...parts: string[]): Script {
  const source = BASE + parts.join('')
  return { source, sha: createHash('sha1').update(source).digest('hex') }
}

/** For a script that may have to start an epoch. */
export function random (): number {
  return Math.floor(Math.random() * 2 ** 48)
}
