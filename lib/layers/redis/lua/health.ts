// The scripts that find out whether Redis would take the others.
import { script } from './base.js'
import { BUS } from './bus.js'

/**
 * KEYS: bus. ARGV: random, the instance's own channel, its time, milliseconds to keep the count. The echo queues behind
 * every earlier message. It fails if this user may not invalidate, since then the other instances cannot either.
 */
export const BEAT = script(BUS, `
local bus = KEYS[1]
local INVALIDATING = {
  { 'DEL', bus }, { 'HINCRBY', bus, 'f', 1 }, { 'ZMSCORE', bus, 'm' }, { 'ZADD', bus, 1, 'm' }, { 'ZREM', bus, 'm' },
  { 'ZCARD', bus }, { 'ZCOUNT', bus, 0, 0 }, { 'ZRANGE', bus, 0, 0 }, { 'ZREMRANGEBYRANK', bus, 0, 0 }
}
-- Redis 6.2 cannot be asked, and raises an error for a field that it lacks.
local allows = rawget(redis, 'acl_check_cmd')
for _, command in ipairs(allows and INVALIDATING or {}) do
  if not allows(unpack(command)) then refuse(command[1], 'the ACL does not allow it') end
end
local busEpoch, count = openBus(bus, ARGV[1], tonumber(ARGV[4]))
call('PUBLISH', ARGV[2], 'b' .. busEpoch .. ' ' .. count .. ' ' .. ARGV[3])
`)

/**
 * KEYS: a key to try each command on, then any others that Redis must let a script have. ARGV: a channel to try, or "".
 * Fails for as long as Redis would refuse an entry or an invalidation.
 */
export const PROBE = script(`
local key = KEYS[1]
local tried, refusal = pcall(function ()
  own('HSET', key, 'v', 1)
  call('PERSIST', key)
  call('PEXPIRE', key, 1000)
  call('PTTL', key)
  call('HGET', key, 'v')
  call('HMGET', key, 'v')
  call('HINCRBY', key, 'v', 1)
  call('HDEL', key, 'v')
  call('DEL', key)
  call('ZADD', key, 1, 'm')
  call('ZSCORE', key, 'm')
  call('ZMSCORE', key, 'm')
  call('ZCARD', key)
  call('ZCOUNT', key, 0, 1)
  call('ZRANGE', key, 0, 1)
  call('ZREM', key, 'm')
  call('ZREMRANGEBYRANK', key, 0, 1)
  if ARGV[1] ~= '' then call('PUBLISH', ARGV[1], '') end
end)
if tried then return end
redis.pcall('DEL', key)
error(refusal, 0)
`)
