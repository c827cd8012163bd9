// The Lua that runs in Redis. Users' text reaches it only as KEYS and ARGV.
//
// An entry's hash has the fields v (format.ts), l (the lease: epoch, deadline, token) and w (someone waits for the lease).
// Deleting the hash voids the lease, and a write without its lease is refused. Past its deadline a lease may be taken
// over, but until then it is still good, so a process that stalled loses nothing if nobody else wanted the key.
//
// A ledger scores each cleared tag with a stamp that only rises. An entry records the ledger's last stamp at the start of
// its load, and is void if one of its tags has a later one. The ledger's own numbers are members with negative scores, so
// all of it is one key: if Redis evicts it, or clearAll deletes it, a new one has a new epoch and every entry is void.
import { createHash } from 'node:crypto'

export interface Script {
  readonly source: string
  readonly sha: string
}

/** How long a lease keeps others waiting without being renewed. */
export const LEASE_TURN = 1000
/** How long an unrenewed lease, and an idle bus, stay in Redis. */
const LINGER = 60_000
/** Past this, a ledger forgets its oldest tags and voids the tagged entries that are older still. */
const LEDGER_CAPACITY = 50_000
/** Once a read has gathered this many bytes it answers with what it has, so that large values do not block Redis. */
const MAX_REPLY = 2 ** 22

export const MISS = 0
export const LEASED = -1

const CLOCK = `
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local function newEpoch (random) return (tonumber(random) + now) % 2^52 + 1 end
local function failed (reply) return type(reply) == 'table' and reply.err end
-- Reads from a key of ours. If something else has taken its name, that is deleted.
local function own (command, key, ...)
  local reply = redis.pcall(command, key, ...)
  if not failed(reply) then return reply end
  if not string.find(reply.err, 'WRONGTYPE') then error(reply) end
  redis.call('DEL', key)
  return redis.call(command, key, ...), true
end
`

const LEDGER = `
local ledger = KEYS[1]
local numbers = own('ZMSCORE', ledger, 'epoch', 'last', 'floor', 'life')
for _, score in ipairs({ numbers[1], numbers[2], numbers[3] }) do
  -- No script wrote such a number, and stamps would no longer rise from it.
  if math.abs(tonumber(score) or 0) >= 2^53 then
    redis.call('DEL', ledger)
    numbers = {}
  end
end
local function number (index) return math.abs(tonumber(numbers[index]) or 0) end
local epoch, last, floor, life = number(1), number(2), number(3), number(4)

-- Keeps the ledger for at least this long. One without an expiry stays so.
local ledgerLeft
local function keepLedger (milliseconds)
  ledgerLeft = ledgerLeft or redis.call('PTTL', ledger)
  if ledgerLeft == -1 or ledgerLeft >= milliseconds then return end
  redis.call('PEXPIRE', ledger, milliseconds)
  ledgerLeft = milliseconds
end

local function cleared (bytes, bodyAt, stamp)
  if stamp >= last then return false end
  local length = struct.unpack('>I4', bytes, bodyAt + 21)
  if length == 0 then return false end
  if stamp < floor then return true end
  for tag in string.gmatch(string.sub(bytes, bodyAt + 25, bodyAt + 24 + length), '[^\\n]+') do
    if (tonumber(redis.call('ZSCORE', ledger, tag)) or 0) > stamp then return true end
  end
  return false
end

-- The deadline and token of the key's lease, if it has one of this epoch.
local function leaseOn (key)
  local lease = own('HGET', key, 'l')
  if not lease or #lease < 16 then return end
  local itsEpoch, deadline = struct.unpack('>dd', lease)
  if itsEpoch == epoch then return deadline, string.sub(lease, 17) end
end

local function grant (key, token, random)
  if epoch == 0 then
    epoch, ledgerLeft = newEpoch(random), 0
    redis.call('ZADD', ledger, -epoch, 'epoch')
  end
  keepLedger(${LINGER})
  local left = redis.call('PTTL', key)
  redis.call('HSET', key, 'l', struct.pack('>dd', epoch, now + ${LEASE_TURN}000) .. token)
  if left ~= -1 and left < ${LINGER} then redis.call('PEXPIRE', key, ${LINGER}) end
end

local function endLease (key, channel, outcome)
  local awaited = redis.call('HDEL', key, 'l', 'w') == 2
  if awaited then redis.call('PUBLISH', channel, outcome .. key) end
end
`

const BUS = `
local function openBus (bus, random)
  -- Redis lets a script that has begun to write go on when it is out of memory, and invalidations must.
  own('HDEL', bus, '')
  local state = redis.call('HMGET', bus, 'epoch', 'count')
  local count = state[2] or ''
  if not string.match(state[1] or '', '^%d+$') or #count > 15 or not (count == '0' or string.match(count, '^[1-9]%d*$')) then
    state = { string.format('%.0f', newEpoch(random)), '0' }
    redis.call('HSET', bus, 'epoch', state[1], 'count', state[2])
  end
  redis.call('PEXPIRE', bus, ${LINGER})
  return state[1], state[2]
end

local function announce (bus, random, channel, message)
  local busEpoch = openBus(bus, random)
  redis.call('PUBLISH', channel, string.format('i%s %.0f ', busEpoch, redis.call('HINCRBY', bus, 'count', 1)) .. message)
end
`

function script (...parts: string[]): Script {
  const source = CLOCK + parts.join('')
  return { source, sha: createHash('sha1').update(source).digest('hex') }
}

/**
 * KEYS: ledger, entries. ARGV: token, random, a "1" or "0" for each entry (lease wanted), then, if any is being replaced,
 * a version or "" for each. Returns the time, the stamp, the count of foreign entries, and for each entry its bytes, MISS,
 * LEASED or the milliseconds that another's lease has left. Past MAX_REPLY the remaining entries are left out.
 */
export const READ = script(LEDGER, `
local reply, size = { now, last, 0 }, 0
for index = 2, #KEYS do
  local key = KEYS[index]
  local bytes, foreign = own('HGET', key, 'v')
  local answer = ${MISS}
  if bytes then
    foreign = #bytes < 61 or string.sub(bytes, 1, 4) ~= 'asc\\1'
    if not foreign then
      local itsEpoch, stamp, storedAt, dropAt = struct.unpack('>dddd', bytes, 5)
      -- The checksum does not cover these numbers. Each comparison is false for NaN.
      local current = epoch ~= 0 and itsEpoch == epoch
      foreign = current and not (stamp >= 0 and stamp <= last and storedAt > 0 and storedAt < dropAt and dropAt <= 2^62)
      if foreign or not current or now >= dropAt or cleared(bytes, 37, stamp) then
        redis.call('HDEL', key, 'v')
        if redis.call('PTTL', key) == -1 then redis.call('PEXPIRE', key, ${LINGER}) end
      elseif not ARGV[index + 2] or tonumber(ARGV[index + 2]) ~= storedAt then
        answer, size = bytes, size + #bytes
      end
    end
  end
  if foreign then reply[3] = reply[3] + 1 end
  if answer == ${MISS} and string.byte(ARGV[3], index - 1) == 49 then
    local deadline = leaseOn(key)
    if deadline and deadline > now and deadline <= now + ${LEASE_TURN}000 then
      redis.call('HSET', key, 'w', 1)
      answer = math.ceil((deadline - now) / 1000)
    else
      grant(key, ARGV[1], ARGV[2])
      answer = ${LEASED}
    end
  end
  reply[index + 2] = answer
  if size > ${MAX_REPLY} then break end
end
return reply
`)

/** KEYS: ledger, entries. ARGV: channel, then for each entry: token, stamp, milliseconds to keep (0 for ever), body. */
export const WRITE = script(LEDGER, `
local reply = {}
for index = 2, #KEYS do
  local key, at = KEYS[index], 4 * index - 6
  local stamp, keep, body = tonumber(ARGV[at + 1]), tonumber(ARGV[at + 2]), ARGV[at + 3]
  local _, token = leaseOn(key)
  reply[index - 1] = 0
  if token == ARGV[at] and cleared(body, 1, stamp) then
    endLease(key, ARGV[1], 'w')
  elseif token == ARGV[at] then
    local dropAt = keep == 0 and 2^62 or now + keep * 1000
    local written = redis.pcall('HSET', key, 'v', 'asc\\1' .. struct.pack('>dddd', epoch, stamp, now, dropAt) .. body)
    if failed(written) then
      for rest = index, #KEYS do
        if select(2, leaseOn(KEYS[rest])) == ARGV[4 * rest - 6] then endLease(KEYS[rest], ARGV[1], 'r') end
      end
      return written
    end
    endLease(key, ARGV[1], 'w')
    if keep == 0 then
      redis.call('PERSIST', key)
      redis.call('PERSIST', ledger)
      ledgerLeft = -1
    else
      redis.call('PEXPIRE', key, ARGV[at + 2])
      keepLedger(keep)
    end
    if dropAt - now > life then
      life = dropAt - now
      redis.call('ZADD', ledger, -life, 'life')
    end
    reply[index - 1] = 1
  end
end
return reply
`)

/** KEYS: ledger, entries. ARGV: channel, "renew" or "release", then each entry's token. */
export const TEND = script(LEDGER, `
for index = 2, #KEYS do
  local _, token = leaseOn(KEYS[index])
  if token == ARGV[index + 1] then
    if ARGV[2] == 'renew' then grant(KEYS[index], token) else endLease(KEYS[index], ARGV[1], 'r') end
  end
end
`)

/**
 * KEYS: ledger, the entry if there is one, and the bus if the message is to go out in this step.
 * ARGV: "key", "tags" or "all"; random; channel; message or ""; then a token to claim the key with, or the tags.
 * Returns the stamp.
 */
export const INVALIDATE = script(LEDGER, BUS, `
if ARGV[1] == 'key' then
  redis.call('DEL', KEYS[2])
  if ARGV[5] then grant(KEYS[2], ARGV[5], ARGV[2]) end
elseif ARGV[1] == 'all' then
  redis.call('DEL', ledger)
elseif epoch ~= 0 then
  -- A stamp that is older than any entry has nothing left to void. Raising the floor keeps this safe whatever the clock does.
  local old = redis.call('ZCOUNT', ledger, '(0', math.max(now - life - 60000000, 0))
  local first = redis.call('ZCOUNT', ledger, '-inf', 0)
  local surplus = math.min(math.max(old, redis.call('ZCARD', ledger) - first - ${LEDGER_CAPACITY}), #ARGV + 100)
  if surplus > 0 then
    floor = tonumber(redis.call('ZRANGE', ledger, first + surplus - 1, first + surplus - 1, 'WITHSCORES')[2])
    redis.call('ZREMRANGEBYRANK', ledger, first, first + surplus - 1)
  else
    -- As in openBus.
    redis.call('ZREM', ledger, '')
  end
  last = math.max(now, last + 1)
  redis.call('ZADD', ledger, -last, 'last', -floor, 'floor')
  for index = 5, #ARGV do redis.call('ZADD', ledger, last, ARGV[index]) end
end
if ARGV[4] ~= '' then announce(KEYS[#KEYS], ARGV[2], ARGV[3], ARGV[4]) end
return last
`)

/** KEYS: bus. ARGV: random, channel, message. */
export const ANNOUNCE = script(BUS, 'announce(KEYS[1], ARGV[1], ARGV[2], ARGV[3])')

/** KEYS: bus. ARGV: random, the instance's own channel, its time. The echo queues behind every earlier message. */
export const BEAT = script(BUS, `
local busEpoch, count = openBus(KEYS[1], ARGV[1])
redis.call('PUBLISH', ARGV[2], 'b' .. busEpoch .. ' ' .. count .. ' ' .. ARGV[3])
`)

/** KEYS: a key to write and delete. Fails for as long as Redis would refuse an entry. */
export const PROBE = script("own('HSET', KEYS[1], 'v', 1) redis.call('DEL', KEYS[1])")
