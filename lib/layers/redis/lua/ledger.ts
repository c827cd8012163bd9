// A ledger scores each cleared tag with a stamp that only rises. An entry records the ledger's last stamp at the start
// of its load, and is void if one of its tags has a later one. All else in the ledger has a negative score, so that it
// is one key: if Redis evicts it, or clearAll deletes it, a new one has a new epoch and every entry is void.
import { LINGER } from './base.js'

/** Past this, a ledger forgets its oldest tags and voids the tagged entries that are older still. */
const CAPACITY = 50_000

/** Opens the ledger in KEYS[1]. A script works on one ledger at a time. */
export const LEDGER = `
local ledger, ledgerLeft, epoch, last, floor, life, heldUntil, hasDependents

local function openLedger (key)
  local scores = own('ZMSCORE', key, 'epoch', 'last', 'floor', 'life', 'held', 'dependents')
  for index = 1, 5 do scores[index] = math.abs(tonumber(scores[index]) or 0) end
  -- No script wrote such a number, and stamps would no longer rise from it.
  if math.max(scores[1], scores[2], scores[3], scores[5]) >= 2^53 then
    call('DEL', key)
    scores = { 0, 0, 0, 0, 0 }
  end
  ledger, ledgerLeft = key, nil
  epoch, last, floor, life, heldUntil, hasDependents = unpack(scores, 1, 6)
end

-- Makes the ledger if there is none, and keeps it for at least this long. One without an expiry stays so.
local function keepLedger (milliseconds, random)
  if epoch == 0 then
    epoch, ledgerLeft = newEpoch(random), 0
    call('ZADD', ledger, -epoch, 'epoch')
  end
  ledgerLeft = ledgerLeft or call('PTTL', ledger)
  if ledgerLeft == -1 or ledgerLeft >= milliseconds then return end
  if milliseconds == NEVER then
    call('PERSIST', ledger)
    ledgerLeft = -1
  else
    call('PEXPIRE', ledger, milliseconds)
    ledgerLeft = milliseconds
  end
end

local function millisecondsUntil (time) return time >= NEVER and NEVER or math.ceil((time - now) / 1000) end

openLedger(KEYS[1])
`

/** Members that start with a sign and lapse: ">" for a dependent cache, "@" for the holder of many leases. */
export const NOTES = `
-- Each member with this sign that has not lapsed, with the time at which it will.
local function notes (sign)
  local found, members = {}, call('ZRANGE', ledger, '-inf', '(0', 'BYSCORE', 'WITHSCORES')
  for index = 1, #members, 2 do
    local member, lapsesAt = members[index], -members[index + 1]
    if string.sub(member, 1, 1) == sign then
      if lapsesAt > now then found[member] = lapsesAt else call('ZREM', ledger, member) end
    end
  end
  return found
end
`

/** The records of the caches that have entries built from this ledger's cache. Needs NOTES. */
export const RECORDS = `
local function readRecords ()
  local records = {}
  if not hasDependents then return records end
  for member, lapsesAt in pairs(notes('>')) do
    local scope, nonce = string.match(member, '^>([^ ]+) (%x+)$')
    if scope then records[#records + 1] = { scope = scope, nonce = nonce, lapsesAt = lapsesAt } end
  end
  if #records == 0 then call('ZREM', ledger, 'dependents') end
  return records
end

local function writeRecord (record, random)
  keepLedger(millisecondsUntil(record.lapsesAt), random)
  call('ZADD', ledger, -1, 'dependents', -record.lapsesAt, '>' .. record.scope .. ' ' .. record.nonce)
end
`

/** Clearing the tags in ARGV from an index on. */
export const STAMPS = `
local function scoreTags (from, scoreOf)
  local scored = {}
  for index = from, #ARGV do
    scored[#scored + 1] = scoreOf(index - from + 1)
    scored[#scored + 1] = ARGV[index]
  end
  if #scored > 0 then call('ZADD', ledger, unpack(scored)) end
end

-- A stamp that is older than any entry has nothing left to void. Raising the floor keeps this safe on any clock.
local function forgetOldTags (most)
  local old = call('ZCOUNT', ledger, '(0', math.max(now - life - ${LINGER}000, 0))
  local first = call('ZCOUNT', ledger, '-inf', 0)
  local surplus = math.min(math.max(old, call('ZCARD', ledger) - first - ${CAPACITY}), most)
  if surplus > 0 then
    local final = first + surplus - 1
    floor = tonumber(call('ZRANGE', ledger, final, final, 'WITHSCORES')[2])
    call('ZREMRANGEBYRANK', ledger, first, final)
  else
    -- Redis lets a script that has begun to write go on when it is out of memory, and invalidations must.
    call('ZREM', ledger, '')
  end
end

-- A tag that is on hold keeps its score, unless the hold is the caller's own.
local function stampTags (from, ownHold)
  if epoch == 0 then return end
  forgetOldTags(#ARGV + 100)
  last = math.max(now, last + 1, floor)
  call('ZADD', ledger, -last, 'last', -floor, 'floor')
  local scores = heldUntil > now and call('ZMSCORE', ledger, unpack(ARGV, from)) or {}
  scoreTags(from, function (index)
    local score = tonumber(scores[index]) or 0
    return score ~= ownHold and score <= heldUntil and math.max(score, last) or last
  end)
end
`
