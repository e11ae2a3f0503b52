// What runs inside Redis. It only adds and stores: every verdict is the kernel's.
//
// A batch that changes something carries a number that grows within its sender's lane. One whose number has been
// seen changes nothing, so it can be sent again when its answer was lost.

/** As a change's floor: set the count to 0 first. */
export const WIPE = -1;

/**
 * A count that a refund or reset has lowered is stored as -1 - count. Floors no longer raise it, because they
 * may be from before. A reply that has such a count ends in the time, in microseconds, and any other in 0.
 */
const APPLY = `
local function apply(stored, floor, delta)
  local lowered = stored < 0
  local count = lowered and -1 - stored or math.max(stored, floor)
  if floor < 0 then count = 0 end
  count = math.max(0, math.min(count + delta, 2147483647))
  return (lowered or floor < 0 or delta < 0) and -1 - count or count
end
local function stamped(reply, lowered)
  local clock = lowered and redis.call('TIME') or {0, 0}
  reply[#reply + 1] = clock[1] * 1000000 + clock[2]
  return reply
end`;

/**
 * KEYS: the slot's hash, then those of earlier slots. ARGV: lane, number, TTL, first slot; then field, floor and
 * delta for each change. Returns the first slot, the changes' counts, then their counts in each earlier slot.
 * The padding makes Redis keep even a small hash as a hash table, and not as a list that it must search.
 */
export const SLOTS_SCRIPT: string = `${APPLY}
local fields = {'@since', ARGV[1]}
for at = 5, #ARGV, 3 do fields[#fields + 1] = ARGV[at] end
local stored = redis.call('HMGET', KEYS[1], unpack(fields))
local fresh = tonumber(ARGV[2]) > (tonumber(stored[2]) or 0)
local reply = {math.min(tonumber(ARGV[4]), tonumber(stored[1]) or math.huge)}
local writes, latest, lowered = {ARGV[1], ARGV[2]}, {}, false
for index = 3, #fields do
  local field, at = fields[index], 3 * index - 4
  local count = latest[field] or tonumber(stored[index]) or 0
  if fresh then
    count = apply(count, tonumber(ARGV[at + 1]), tonumber(ARGV[at + 2]))
    latest[field] = count
    writes[#writes + 1] = field
    writes[#writes + 1] = count
  end
  reply[index - 1], lowered = count, lowered or count < 0
end
for key = 2, #KEYS do
  local earlier = redis.call('HMGET', KEYS[key], unpack(fields))
  reply[1] = math.min(reply[1], tonumber(earlier[1]) or math.huge)
  for index = 3, #fields do reply[#reply + 1] = tonumber(earlier[index]) or 0 end
end
if fresh then
  if reply[1] ~= tonumber(stored[1]) then
    writes[#writes + 1] = '@since'
    writes[#writes + 1] = reply[1]
  end
  redis.call('HSET', KEYS[1], unpack(writes))
  if not stored[1] then
    redis.call('HSET', KEYS[1], '@padding', string.rep('.', 256))
    redis.call('PEXPIRE', KEYS[1], ARGV[3])
  end
end
return stamped(reply, lowered)`;

/**
 * KEYS: the lane's, then one for each change. ARGV: number, TTL, window, time; then opening time, floor and delta
 * for each change. Returns each change's opening time and count.
 */
export const WINDOWS_SCRIPT: string = `${APPLY}
local fresh = tonumber(ARGV[1]) > (tonumber(redis.call('GET', KEYS[1])) or 0)
local window, time, reply, lowered = tonumber(ARGV[3]), tonumber(ARGV[4]), {}, false
if fresh then redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end
for key = 2, #KEYS do
  local since, floor, delta = tonumber(ARGV[3 * key - 1]), tonumber(ARGV[3 * key]), tonumber(ARGV[3 * key + 1])
  local opened, count = string.match(redis.call('GET', KEYS[key]) or '', '(%S+) (%S+)')
  opened, count = tonumber(opened), tonumber(count)
  if not opened or count == 0 or count == -1 or time >= opened + window then opened, count = since, 0 end
  if fresh and since + window > opened then
    count = apply(count, since == opened and floor or math.min(floor, 0), delta)
    redis.call('SET', KEYS[key], string.format('%.0f %.0f', opened, count), 'PX', ARGV[2])
  end
  reply[#reply + 1] = opened
  reply[#reply + 1], lowered = count, lowered or count < 0
end
return stamped(reply, lowered)`;

/**
 * KEYS: streams. ARGV: TTL; then for each stream the last ID read, how many records to read and keep, how many to
 * add, and those. Returns the records after each ID, newest first.
 */
export const NEWS_SCRIPT: string = `
local reply, at = {}, 2
for key = 1, #KEYS do
  local cursor, most, added = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 2])
  for index = 1, added do redis.call('XADD', KEYS[key], 'MAXLEN', most, '*', 'totals', ARGV[at + 2 + index]) end
  if added > 0 then redis.call('PEXPIRE', KEYS[key], ARGV[1]) end
  at = at + 3 + added
  local records = {}
  for _, record in ipairs(redis.call('XREVRANGE', KEYS[key], '+', '(' .. cursor, 'COUNT', most)) do
    records[#records + 1] = record[1]
    records[#records + 1] = record[2][2]
  end
  reply[key] = records
end
return reply`;

/**
 * KEYS: records, their versions, their ends, the member's lane. ARGV: number, last version read, how many to read;
 * then mode, name, end, TTL and record for each change. Modes: 'set' replaces, 'extend' keeps a ban that ends
 * later, 'restore' keeps any record. Returns the epoch, the lane's number before, and the later versions' records.
 */
export const BANS_SCRIPT: string = `
local number = tonumber(redis.call('GET', KEYS[4])) or 0
if #ARGV > 3 and tonumber(ARGV[1]) > number then
  local clock = redis.call('TIME')
  local micros = clock[1] * 1000000 + clock[2]
  local now, longest = math.floor(micros / 1000), redis.call('PTTL', KEYS[1])
  local version = math.max(micros, tonumber(redis.call('HGET', KEYS[1], '@version')) or 0)
  redis.call('HSETNX', KEYS[1], '@epoch', micros)
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[3], 0, now, 'LIMIT', 0, #ARGV)) do
    redis.call('HDEL', KEYS[1], name)
    redis.call('ZREM', KEYS[2], name)
    redis.call('ZREM', KEYS[3], name)
  end
  for at = 4, #ARGV, 5 do
    local mode, name, ttl = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 3])
    local ends, duration = string.match(redis.call('HGET', KEYS[1], name) or '', '(%S+) (%S+)')
    local outlasts = ends and (duration == '0' or tonumber(ARGV[at + 2]) > tonumber(ends))
    if not ends or mode == 'set' or (mode == 'extend' and outlasts) then
      redis.call('HSET', KEYS[1], name, ARGV[at + 4])
      redis.call('ZADD', KEYS[3], 'GT', now + ttl, name)
      longest = math.max(longest, ttl)
    end
    if mode ~= 'restore' or not ends or duration == '0' then
      version = version + 1
      redis.call('ZADD', KEYS[2], version, name)
    end
  end
  redis.call('HSET', KEYS[1], '@version', version)
  redis.call('SET', KEYS[4], ARGV[1])
  for key = 1, 4 do redis.call('PEXPIRE', KEYS[key], math.max(longest, 1)) end
end
local reply = {redis.call('HGET', KEYS[1], '@epoch') or '', number}
local changed = redis.call('ZRANGEBYSCORE', KEYS[2], '(' .. ARGV[2], '+inf', 'WITHSCORES', 'LIMIT', 0, ARGV[3])
for at = 1, #changed, 2 do
  reply[#reply + 1] = changed[at + 1]
  reply[#reply + 1] = changed[at]
  reply[#reply + 1] = redis.call('HGET', KEYS[1], changed[at]) or ''
end
return reply`;
