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
 * entry its bytes (paired with its nonces if it has any), MISS, LEASED or the milliseconds that another's lease has
 * left. Past MAX_REPLY the rest are left out.
 */
export const READ = script(LEDGER, LEASES, VALUES, `
local function drop (key)
  call('HDEL', key, VALUE, NONCES)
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

local function leaseOrWait (key)
  local left = call('PTTL', key)
  local wait = left ~= -2 and turnLeft(key)
  if wait then call('HSET', key, WAITER, '1') else grant(key, ARGV[2], ARGV[3], left) end
  return wait or ${LEASED}
end

-- A release that knows no nonces leaves those of the value that it replaces.
local function withNonces (key, bytes)
  local length = struct.unpack('>I4', bytes, 58)
  local isDerived = length > 0 and string.find('\\n' .. string.sub(bytes, 62, 61 + length), '\\n"d', 1, true)
  local nonces = isDerived and call('HGET', key, NONCES)
  if nonces and string.sub(nonces, 1, 8) == string.sub(bytes, 21, 28) then return { bytes, string.sub(nonces, 9) } end
  return bytes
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
        answer, size = withNonces(key, bytes), size + #bytes
      end
    end
  end
  if foreign then reply[3] = reply[3] + 1 end
  if answer == ${MISS} and string.byte(ARGV[4], index - 1) == 49 then answer = leaseOrWait(key) end
  reply[index + 2] = answer
  if size > ${MAX_REPLY} then break end
end
return reply
`)

/**
 * KEYS: ledger, entries. ARGV: suffix, channel, the terms of all the entries, then each one's body. An entry's terms
 * are its stamp and the milliseconds to keep it (0 for ever) as doubles, then its token and its nonces, each after
 * its length. Returns 1 or 0 for each: whether it was stored.
 */
export const WRITE = script(LEDGER, LEASES, VALUES, `
local channel, terms = ARGV[2], ARGV[3]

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

-- After a refusal, the leases that are left are given up.
local reply, at, refusal = {}, 1, nil
for index = 2, #KEYS do
  local key, body = KEYS[index], ARGV[index + 2]
  local stamp, keep, token, nonces, nextAt = struct.unpack('>ddBc0I4c0', terms, at)
  local holder, _, versions = leaseOn(key)
  local dropAt = keep == 0 and NEVER or now + keep * 1000
  local stored = holder == token and not refusal and not cleared(body, 1, stamp)
  if stored then
    local written = redis.pcall('HSET', key, VALUE, struct.pack('>c4dddd', 'asc\\1', epoch, stamp, now, dropAt) .. body)
    refusal = failed(written)
    stored = not refusal
  end
  if stored and nonces ~= '' then call('HSET', key, NONCES, struct.pack('>d', now) .. nonces) end
  if holder == token then endLease(key, channel, refusal and 'r' or 'w') end
  if stored then keepEntry(key, dropAt, versions) end
  reply[index - 1], at = stored and 1 or 0, nextAt
end
if refusal then refuse('HSET', refusal) end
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
