// An entry's hash has the fields v (format.ts), n (when v was stored, and its nonces: sources.ts), l (the lease: epoch,
// deadline, token) and w (someone waits for the lease). A cache with a version adds a suffix to each, and lists the
// suffix in the field x.
//
// Deleting the hash voids the leases of all versions, and a write without its lease is refused. Past its deadline a
// lease may be taken over, but until then it is still good, so a process that stalled loses nothing if nobody else
// wanted the key.
import { LINGER } from './base.js'

/** The milliseconds for which a lease keeps others waiting without being renewed. */
export const LEASE_TURN = 1000
/** A token starts with this many characters that tell who holds it. */
export const HOLDER_LENGTH = 12
/** Without a limit, a hot key that never expires would keep a value for every version there ever was. */
const MAX_VERSIONS = 8

/** Takes the version's suffix from ARGV[1]. Needs LEDGER. */
export const LEASES = `
local suffix = ARGV[1]
local VALUE, NONCES, LEASE, WAITER = 'v' .. suffix, 'n' .. suffix, 'l' .. suffix, 'w' .. suffix

-- The keys of one read have the same lease, so the last one is kept decoded.
local lastLease, lastToken, lastEpoch, lastDeadline

-- The token and deadline of the key's lease, if it has one of this epoch, and the list of versions.
local function leaseOn (key)
  local fields = own('HMGET', key, LEASE, 'x')
  local lease = fields[1]
  if not lease or #lease < 16 or epoch == 0 then return end
  if lease ~= lastLease then
    lastLease, lastToken = lease, sub(lease, 17)
    lastEpoch, lastDeadline = decode('>dd', lease)
  end
  if lastEpoch == epoch then return lastToken, lastDeadline, fields[2] end
end

local function newLease (token, random)
  keepLedger(${LINGER}, random)
  return pack('>dd', epoch, now + ${LEASE_TURN}000) .. token
end

local function grant (key, lease, left)
  left = left or call('PTTL', key)
  call('HSET', key, LEASE, lease)
  if left ~= -1 and left < ${LINGER} then call('PEXPIRE', key, '${LINGER}') end
end

local function endLease (key, channel, outcome)
  local awaited = call('HDEL', key, LEASE, WAITER) == 2
  if awaited then call('PUBLISH', channel, outcome .. key .. suffix) end
end
`

/** Needs LEASES. */
export const VALUES = `
local function cleared (bytes, bodyAt, stamp)
  if stamp >= last and heldUntil <= now then return false end
  local length = decode('>I4', bytes, bodyAt + 21)
  if length == 0 then return false end
  if stamp < floor then return true end
  for tag in string.gmatch(sub(bytes, bodyAt + 25, bodyAt + 24 + length), '[^\\n]+') do
    if (tonumber(call('ZSCORE', ledger, tag)) or 0) > stamp then return true end
  end
  return false
end

-- Deletes the dead values of other versions. Returns when the last of the rest dies, and their list, newest first.
local function otherVersions (key, versions)
  local others, living, latest = { '' }, {}, 0
  for other in string.gmatch(versions or '', '[^ ]+') do others[#others + 1] = other end
  for _, other in ipairs(others) do
    local bytes = other ~= suffix and call('HGET', key, 'v' .. other)
    if bytes and #bytes >= 61 then
      local itsEpoch, _, _, dropAt = decode('>dddd', bytes, 5)
      if itsEpoch == epoch and dropAt > now and #living < ${MAX_VERSIONS - 1} then
        latest = math.max(latest, dropAt)
        if other ~= '' then living[#living + 1] = other end
      else
        call('HDEL', key, 'v' .. other, 'n' .. other)
      end
    end
  end
  return latest, table.concat(living, ' ')
end

local function expire (key, milliseconds)
  if milliseconds == NEVER then call('PERSIST', key) else call('PEXPIRE', key, milliseconds) end
end
`
