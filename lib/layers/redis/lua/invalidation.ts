// The scripts that clear a cache, and the caches that depend on it.
import { LINGER, script } from './base.js'
import { BUS, UNTOLD } from './bus.js'
import { LEASES } from './hash.js'
import { LEDGER, NOTES, RECORDS, STAMPS } from './ledger.js'

/** The milliseconds after which a hold lapses, if whoever made it has died. */
const HOLD = 10_000

/**
 * KEYS: ledger, the entries to clear, and the bus unless the message is "". ARGV: suffix; "key", "tags" or "all";
 * random; channel; the message, UNTOLD or ""; then a token to claim the one key with, or the tags.
 * Returns the stamp and the scopes of the recorded dependents, which it also adds to the message.
 */
export const INVALIDATE = script(LEDGER, NOTES, RECORDS, STAMPS, LEASES, BUS, `
local kind, random, channel, message = unpack(ARGV, 2, 5)
local records = readRecords()
if kind == 'key' then
  call('DEL', unpack(KEYS, 2, message == '' and #KEYS or #KEYS - 1))
  if ARGV[6] then grant(KEYS[2], newLease(ARGV[6], random)) end
elseif kind == 'tags' then
  stampTags(6)
else
  call('DEL', ledger)
  epoch = 0
  for _, record in ipairs(records) do writeRecord(record, random) end
end

local scopes = {}
for index, record in ipairs(records) do scopes[index] = record.scope end
if message == '${UNTOLD}' then
  openBus(KEYS[#KEYS], random, ${LINGER})
  call('HSET', KEYS[#KEYS], 'untold', 1)
elseif message ~= '' then
  if #scopes > 0 then
    local escaped = string.gsub(table.concat(scopes, ' '), '["\\\\]', '\\\\%0')
    message = string.sub(message, 1, -2) .. ',{"dependents":"' .. escaped .. '"}]'
  end
  announce(KEYS[#KEYS], random, channel, message)
end
return { last, unpack(scopes) }
`)

/**
 * KEYS: the source's ledger. ARGV: the dependent's scope, a nonce in case it has no record, milliseconds to keep the
 * record (0 for ever), random. Returns the record's nonce.
 */
export const RECORD = script(LEDGER, NOTES, RECORDS, `
local record = { scope = ARGV[1], nonce = ARGV[2], lapsesAt = 0 }
for _, existing in ipairs(readRecords()) do
  if existing.scope == record.scope then record = existing end
end
record.lapsesAt = math.max(record.lapsesAt, ARGV[3] == '0' and NEVER or now + ARGV[3] * 1000)
writeRecord(record, ARGV[4])
return record.nonce
`)

/**
 * Stamps tags in the ledgers of a source's dependents, or puts them on hold: until they are stamped, entries with them
 * are void and cannot be written.
 *
 * KEYS: the source's ledger, the dependents' ledgers, and the bus if messages are to go out in this step.
 * ARGV: "stamp", "hold" or "release"; random; channel; the scopes that the caller knows of, with spaces around each;
 * the count of dependents; for each its hold or 0, and its message up to the tags or ""; then the tags.
 * Returns the recorded scopes that the caller did not know of, in which case it has done nothing, and each hold.
 */
export const CLEAR_DEPENDENTS = script(LEDGER, NOTES, RECORDS, STAMPS, BUS, `
local action, random, channel, known, count = unpack(ARGV, 1, 5)
local tagsAt = 6 + 2 * count
local unknown, holds = {}, {}

-- One that is recorded after the holds can only read what is held or clean.
for _, record in ipairs(action == 'release' and {} or readRecords()) do
  if not string.find(known, ' ' .. record.scope .. ' ', 1, true) then unknown[#unknown + 1] = record.scope end
end
if #unknown > 0 then return { unknown, holds } end

local function holdTags ()
  -- As in forgetOldTags.
  call('ZREM', ledger, '')
  keepLedger(${LINGER}, random)
  heldUntil = math.max(math.max(now, last) + ${HOLD}000, heldUntil + 1)
  call('ZADD', ledger, -heldUntil, 'held')
  scoreTags(tagsAt, function () return heldUntil end)
  return heldUntil
end

for index = 1, count do
  local hold, opening = tonumber(ARGV[4 + 2 * index]), ARGV[5 + 2 * index]
  openLedger(KEYS[index + 1])
  if action == 'hold' then holds[index] = holdTags() else stampTags(tagsAt, hold) end
  if opening ~= '' then announce(KEYS[#KEYS], random, channel, opening .. table.concat(ARGV, ',', tagsAt) .. ']]') end
end
return { unknown, holds }
`)
