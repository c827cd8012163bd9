// The scripts that read and write entries, and look after their leases.
import { LINGER, script } from './base.js'
import { POSITION } from './bus.js'
import { HOLDER_LENGTH, LEASE_TURN, LEASES, VALUES } from './hash.js'
import { LEDGER, NOTES } from './ledger.js'

/** Once a read has gathered this many bytes it answers with what it has, so that large values do not block Redis. */
const MAX_REPLY = 2 ** 22

/** What PTTL says of a key that does not exist. */
const ABSENT = -2

export const MISS = 0
export const LEASED = -1

/**
 * KEYS: ledger, entries, perhaps the bus. ARGV: suffix, token, random, a "1" or "0" for each entry (lease wanted),
 * then, if any is being replaced, its time of storing or "" for each. Returns the time, the stamp, the count of foreign
 * entries, the bus's position if there are leases, and for each entry its bytes (paired with its nonces if it has any),
 * MISS, LEASED or the milliseconds that another's lease has left. Past MAX_REPLY the rest are left out.
 */
export const READ = script(LEDGER, LEASES, VALUES, POSITION, `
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
    deadline = -(tonumber(call('ZSCORE', ledger, '@' .. sub(token, 1, ${HOLDER_LENGTH}))) or 0)
  end
  if deadline > now and deadline <= now + ${LEASE_TURN}000 then return millisecondsUntil(deadline) end
end

local lease

local function leaseOrWait (key, left)
  local wait = left ~= ${ABSENT} and turnLeft(key)
  if wait then
    call('HSET', key, WAITER, '1')
    return wait
  end
  lease = lease or newLease(ARGV[2], ARGV[3])
  grant(key, lease, left)
  return ${LEASED}
end

-- A release that knows no nonces leaves those of the value that it replaces.
local function withNonces (key, bytes)
  local length = decode('>I4', bytes, 58)
  local isDerived = length > 0 and string.find('\\n' .. sub(bytes, 62, 61 + length), '\\n"d', 1, true)
  local nonces = isDerived and call('HGET', key, NONCES)
  if nonces and sub(nonces, 1, 8) == sub(bytes, 21, 28) then return { bytes, sub(nonces, 9) } end
  return bytes
end

local reply, size = { now, last, 0, '' }, 0

local function valueOf (key, replacing)
  local bytes, wasForeign = own('HGET', key, VALUE)
  local foreign = wasForeign or bytes and (#bytes < 61 or sub(bytes, 1, 4) ~= 'asc\\1')
  if foreign then reply[3] = reply[3] + 1 end
  if foreign or not bytes then return end
  local itsEpoch, stamp, storedAt, dropAt = decode('>dddd', bytes, 5)
  if epoch == 0 or itsEpoch ~= epoch then return drop(key) end
  -- The checksum does not cover these numbers. Each comparison is false for NaN.
  local sane = stamp >= 0 and stamp <= last and storedAt > 0 and storedAt < dropAt and dropAt <= NEVER
  if not sane then reply[3] = reply[3] + 1 end
  if not sane or now >= dropAt or cleared(bytes, 37, stamp) then return drop(key) end
  if replacing and tonumber(replacing) == storedAt then return end
  size = size + #bytes
  return withNonces(key, bytes)
end

-- Misses come in runs. After an absent key, asking first whether the next exists saves a command.
local lastEntry, left = #ARGV[4] + 1, nil
for index = 2, lastEntry do
  local key = KEYS[index]
  left = left == ${ABSENT} and call('PTTL', key)
  local answer = left ~= ${ABSENT} and valueOf(key, ARGV[index + 3])
  if not answer and string.byte(ARGV[4], index - 1) == 49 then
    if left ~= ${ABSENT} then left = call('PTTL', key) end
    answer = leaseOrWait(key, left)
  end
  reply[index + 3] = answer or ${MISS}
  if size > ${MAX_REPLY} then break end
end
if lease then reply[4] = positionOf(KEYS[lastEntry + 1]) end
return reply
`)

/**
 * KEYS: ledger, entries. ARGV: suffix, channel, the terms of all the entries, then each one's body. An entry's terms
 * are its stamp and the milliseconds to keep it (0 for ever) as doubles, then its token and its nonces, each after
 * its length. Returns 1 or 0 for each: whether it was stored.
 */
export const WRITE = script(LEDGER, LEASES, VALUES, `
local channel, terms = ARGV[2], ARGV[3]

local function expireWithVersions (key, dropAt, versions)
  local latest, others = otherVersions(key, versions)
  call('HSET', key, 'x', suffix .. ' ' .. others)
  expire(key, math.max(millisecondsUntil(math.max(dropAt, latest)), call('PTTL', key)))
end

-- Most entries share these with the one before.
local headStamp, headKeep, head, dropAt, keepText

local function prepareHead (stamp, keep)
  headStamp, headKeep, keepText = stamp, keep, string.format('%.0f', keep)
  dropAt = keep == 0 and NEVER or now + keep * 1000
  head = pack('>c4dddd', 'asc\\1', epoch, stamp, now, dropAt)
end

local latestDrop = 0

-- Returns Redis's refusal, if any.
local function store (key, body, stamp, keep, nonces, versions)
  if stamp ~= headStamp or keep ~= headKeep then prepareHead(stamp, keep) end
  local written = try('HSET', key, VALUE, head .. body)
  if failed(written) then return written.err end
  if nonces ~= '' then call('HSET', key, NONCES, pack('>d', now) .. nonces) end
  if versions or suffix ~= '' then
    expireWithVersions(key, dropAt, versions)
  elseif keep == 0 then
    call('PERSIST', key)
  else
    call('PEXPIRE', key, keepText)
  end
  if dropAt > latestDrop then latestDrop = dropAt end
end

-- After a refusal, the leases that are left are given up.
local reply, at, refusal = {}, 1, nil
for index = 2, #KEYS do
  local key, body = KEYS[index], ARGV[index + 2]
  local stamp, keep, token, nonces, nextAt = decode('>ddBc0I4c0', terms, at)
  local holder, _, versions = leaseOn(key)
  local mayStore = holder == token and not refusal and not cleared(body, 1, stamp)
  if mayStore then refusal = store(key, body, stamp, keep, nonces, versions) end
  if holder == token then endLease(key, channel, refusal and 'r' or 'w') end
  reply[index - 1], at = mayStore and 1 or 0, nextAt
end

if latestDrop > 0 then keepLedger(millisecondsUntil(latestDrop)) end
if latestDrop - now > life then call('ZADD', ledger, now - latestDrop, 'life') end
if refusal then refuse('HSET', refusal) end
return reply
`)

/** KEYS: ledger, entries. ARGV: suffix, channel, "renew" or "release", then each entry's token. */
export const TEND = script(LEDGER, LEASES, `
for index = 2, #KEYS do
  local key, token = KEYS[index], ARGV[index + 2]
  if leaseOn(key) == token then
    if ARGV[3] == 'renew' then grant(key, newLease(token)) else endLease(key, ARGV[2], 'r') end
  end
end
`)

/** KEYS: ledger. ARGV: a holder. Gives all of that holder's leases under the ledger another turn. */
export const VOUCH = script(LEDGER, NOTES, `
if epoch == 0 then return end
-- The holder's first note clears away those that have lapsed.
if call('ZADD', ledger, -(now + ${LEASE_TURN}000), '@' .. ARGV[1]) == 1 then notes('@') end
`)
