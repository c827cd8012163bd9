// The scripts that read and write entries, and look after their leases.
import { LINGER, script } from './base.js'
import { HOLDER_LENGTH, LEASE_TURN, LEASES, VALUES } from './hash.js'
import { LEDGER, NOTES } from './ledger.js'

/** Once a read has gathered this many bytes it answers with what it has, so that large values do not block Redis. */
const MAX_REPLY = 2 ** 22

export const MISS = 0
export const LEASED = -1

/**
 * KEYS: ledger, entries. ARGV: suffix, token, random, a "1" or "0" for each entry (lease wanted), then, if any is being
 * replaced, its time of storing or "" for each. Returns the time, the stamp, the count of foreign entries, and for each
 * entry its bytes, MISS, LEASED or the milliseconds that another's lease has left. Past MAX_REPLY the rest are left out.
 */
export const READ = script(LEDGER, LEASES, VALUES, `
local function drop (key)
  call('HDEL', key, VALUE)
  if call('PTTL', key) ~= -1 then return end
  local latest = otherVersions(key, call('HGET', key, 'x'))
  expire(key, math.max(millisecondsUntil(latest), ${LINGER}))
end

-- The milliseconds that another's turn has left. The ledger extends it while its holder has too many to renew each.
local function turnLeft (key)
  local token, deadline = leaseOn(key)
  if not token then return end
  if deadline <= now then
    deadline = -(tonumber(call('ZSCORE', ledger, '@' .. string.sub(token, 1, ${HOLDER_LENGTH}))) or 0)
  end
  if deadline > now and deadline <= now + ${LEASE_TURN}000 then return millisecondsUntil(deadline) end
end

local reply, size = { now, last, 0 }, 0
for index = 2, #KEYS do
  local key = KEYS[index]
  local bytes, foreign = own('HGET', key, VALUE)
  local answer = ${MISS}
  if bytes then
    foreign = #bytes < 61 or string.sub(bytes, 1, 4) ~= 'asc\\1'
    if not foreign then
      local itsEpoch, stamp, storedAt, dropAt = struct.unpack('>dddd', bytes, 5)
      local current = epoch ~= 0 and itsEpoch == epoch
      -- The checksum does not cover these numbers. Each comparison is false for NaN.
      local sane = stamp >= 0 and stamp <= last and storedAt > 0 and storedAt < dropAt and dropAt <= NEVER
      foreign = current and not sane
      if foreign or not current or now >= dropAt or cleared(bytes, 37, stamp) then
        drop(key)
      elseif not ARGV[index + 3] or tonumber(ARGV[index + 3]) ~= storedAt then
        answer, size = bytes, size + #bytes
      end
    end
  end
  if foreign then reply[3] = reply[3] + 1 end
  if answer == ${MISS} and string.byte(ARGV[4], index - 1) == 49 then
    answer = turnLeft(key) or ${LEASED}
    if answer == ${LEASED} then grant(key, ARGV[2], ARGV[3]) else call('HSET', key, WAITER, 1) end
  end
  reply[index + 2] = answer
  if size > ${MAX_REPLY} then break end
end
return reply
`)

/**
 * KEYS: ledger, entries. ARGV: suffix, channel, then for each entry: token, stamp, milliseconds to keep (0 for ever),
 * body. Returns 1 or 0 for each: whether it was stored.
 */
export const WRITE = script(LEDGER, LEASES, VALUES, `
local channel = ARGV[2]

local function releaseFrom (first)
  for index = first, #KEYS do
    if leaseOn(KEYS[index]) == ARGV[4 * index - 5] then endLease(KEYS[index], channel, 'r') end
  end
end

local function keepEntry (key, dropAt, versions)
  local milliseconds = millisecondsUntil(dropAt)
  keepLedger(milliseconds)
  if versions or suffix ~= '' then
    local latest, others = otherVersions(key, versions)
    call('HSET', key, 'x', suffix .. ' ' .. others)
    milliseconds = math.max(milliseconds, millisecondsUntil(latest), call('PTTL', key))
  end
  expire(key, milliseconds)
  if dropAt - now > life then
    life = dropAt - now
    call('ZADD', ledger, -life, 'life')
  end
end

local reply = {}
for index = 2, #KEYS do
  local key, at = KEYS[index], 4 * index - 5
  local stamp, keep, body = tonumber(ARGV[at + 1]), tonumber(ARGV[at + 2]), ARGV[at + 3]
  local token, _, versions = leaseOn(key)
  reply[index - 1] = 0
  if token == ARGV[at] and cleared(body, 1, stamp) then
    endLease(key, channel, 'w')
  elseif token == ARGV[at] then
    local dropAt = keep == 0 and NEVER or now + keep * 1000
    local written = redis.pcall('HSET', key, VALUE, 'asc\\1' .. struct.pack('>dddd', epoch, stamp, now, dropAt) .. body)
    if failed(written) then
      releaseFrom(index)
      refuse('HSET', written.err)
    end
    endLease(key, channel, 'w')
    keepEntry(key, dropAt, versions)
    reply[index - 1] = 1
  end
end
return reply
`)

/** KEYS: ledger, entries. ARGV: suffix, channel, "renew" or "release", then each entry's token. */
export const TEND = script(LEDGER, LEASES, `
for index = 2, #KEYS do
  local key, token = KEYS[index], ARGV[index + 2]
  if leaseOn(key) == token then
    if ARGV[3] == 'renew' then grant(key, token) else endLease(key, ARGV[2], 'r') end
  end
end
`)

/** KEYS: ledger. ARGV: a holder. Gives all of that holder's leases under the ledger another turn. */
export const VOUCH = script(LEDGER, NOTES, `
if epoch == 0 then return end
-- The holder's first note clears away those that have lapsed.
if call('ZADD', ledger, -(now + ${LEASE_TURN}000), '@' .. ARGV[1]) == 1 then notes('@') end
`)
