// The scripts that change counts. They only add and store: every verdict is the kernel's.

/** As a change's floor: this change is the reset. */
export const WIPE = -1;
/** By the number that a script gives. */
export const OUTCOMES = ['added', 'full', 'outdated', 'blocked', 'repeated'] as const;

/**
 * ARGV: the lane, the batch's number, the TTL, the most keys, the time, the window, 1 if the last of KEYS has the
 * rule's blocks, and four that only slots use. Then for each change: its field, floor, delta and stamp (negated if a
 * request awaits it), and either nothing or "resetAt refunded ceiling value".
 *
 * The reply has the time in microseconds, each change's count and `since`, then "index outcome resetAt refunded" for
 * the changes where any of those is not 0, then the counts of earlier slots.
 */
const COMMON = `
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local ttl, most, time, window = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local blocks = ARGV[7] == '1' and KEYS[#KEYS]
local changes, counts, sinces, marks = (#ARGV - 11) / 5, {}, {}, {}

local function changeAt(index)
  local at = 5 * index + 7
  local change = {field = ARGV[at], floor = tonumber(ARGV[at + 1]), delta = tonumber(ARGV[at + 2]),
    madeAt = tonumber(ARGV[at + 3]), resetAt = 0, refunded = 0, ceiling = -1}
  if ARGV[at + 4] ~= '' then
    local resetAt, refunded, ceiling, value = string.match(ARGV[at + 4], '(%S+) (%S+) (%S+) (%S+)')
    change.resetAt, change.refunded = tonumber(resetAt), tonumber(refunded)
    change.ceiling, change.value = tonumber(ceiling), tonumber(value)
    if change.resetAt > now + 1000000 then change.resetAt = now end
  end
  return change
end

-- A lowered count is stored as -1 - count. Without marks, a member of release 0.1 lowered it by an unknown amount.
local function stateOf(stored, resetAt, refunded)
  if stored >= 0 then return {count = stored, resetAt = 0, refunded = 0} end
  return {count = -1 - stored, resetAt = resetAt or 0, refunded = refunded or now, isForeign = not refunded}
end

local function storedOf(state)
  return (state.resetAt > 0 or state.refunded > 0) and -1 - state.count or state.count
end

-- A reset that is only remembered, and older than any key, is not what this key lacks.
local function takeReset(state, change)
  if change.resetAt <= state.resetAt then return false end
  state.resetAt = change.resetAt
  if change.floor >= 0 and (state.isForeign or change.resetAt < now - ttl * 1000) then return false end
  state.count, state.refunded = 0, 0
  return true
end

local function takeFloor(state, change)
  if change.floor < 0 or change.resetAt ~= state.resetAt then return end
  local refunded = math.max(state.refunded, change.refunded)
  state.count = math.max(state.count - (refunded - state.refunded), change.floor - (refunded - change.refunded))
  state.refunded = refunded
end

local function isBlocked(field)
  local ends, duration = string.match(redis.call('HGET', blocks, field) or '', '(%S+) (%S+)')
  return ends and duration ~= '0' and tonumber(ends) > time
end

local function add(state, change, fresh, carried, largest)
  if blocks and isBlocked(change.field) then return 3 end
  if (change.madeAt < 0 and 1000000 - change.madeAt or change.madeAt) <= state.resetAt then return 2 end
  if not fresh then return change.ceiling < 0 and 0 or 4 end
  if change.ceiling >= 0 and state.count + carried + change.delta > change.ceiling then return 1 end
  local delta = math.max(change.delta, -state.count)
  state.count, state.refunded = math.min(state.count + delta, largest), state.refunded - math.min(delta, 0)
  return 0
end

local function answer(index, state, outcome, since)
  counts[index], sinces[index] = state.count, since
  if outcome > 0 or state.resetAt > 0 or state.refunded > 0 then
    for _, value in ipairs({index, outcome, state.resetAt, state.refunded}) do marks[#marks + 1] = value end
  end
end`;

/**
 * KEYS: the slot's hash, then those of earlier slots. The four arguments: the first slot, this slot, the number of
 * slots and the carry. The padding makes Redis keep even a small hash as a hash table, and not as a list to search.
 */
export const SLOTS_SCRIPT: string = `${COMMON}
local fields = {'@since', '@size', ARGV[1]}
for index = 1, changes do fields[index + 3] = ARGV[5 * index + 7] end
local stored = redis.call('HMGET', KEYS[1], unpack(fields))
local fresh, size = tonumber(ARGV[2]) > (tonumber(stored[3]) or 0), tonumber(stored[2]) or 0
local since, earlier = math.min(tonumber(ARGV[8]), tonumber(stored[1]) or math.huge), {}
for key = 2, #KEYS - tonumber(ARGV[7]) do
  local before = redis.call('HMGET', KEYS[key], unpack(fields))
  since = math.min(since, tonumber(before[1]) or math.huge)
  for index = 1, changes do earlier[#earlier + 1] = tonumber(before[index + 3]) or 0 end
end

-- The same arithmetic as the kernel's.
local function carriedBy(index)
  local sum, others = 0, math.min(ARGV[9] - since, ARGV[10] - 1)
  for at = index, #earlier, changes do sum = sum + math.max(earlier[at], -1 - earlier[at]) end
  return others > 0 and math.floor(sum * ARGV[11] / others * (1 + 1e-15) + 0.5) or 0
end

local function read(field, count)
  if count >= 0 then return stateOf(count) end
  local resetAt, refunded, marked = string.match(redis.call('HGET', KEYS[1], '!' .. field) or '', '(%S+) (%S+) (%S+)')
  return stateOf(count, tonumber(resetAt), marked and -1 - count >= tonumber(marked) and tonumber(refunded) or nil)
end

local writes, states = {ARGV[1], ARGV[2]}, {}
local function write(field, value)
  writes[#writes + 1] = field
  writes[#writes + 1] = value
end
for index = 1, changes do
  local change, count = changeAt(index), tonumber(stored[index + 3])
  local field = change.field
  local state = states[field] or read(field, count or 0)
  states[field] = state
  if fresh then
    takeReset(state, change)
    takeFloor(state, change)
  end
  answer(index, state, add(state, change, fresh, change.ceiling >= 0 and carriedBy(index) or 0, 2147483647))
  local value = storedOf(state)
  if value ~= 0 or count then write(field, value) end
  if value < 0 then write('!' .. field, string.format('%.0f %.0f %.0f', state.resetAt, state.refunded, state.count)) end
  if value ~= 0 and not count and not state.isAdded then size, state.isAdded = size + 1, true end
end
sinces[1] = since
if not fresh then return {now, counts, sinces, marks, earlier} end

-- The lowest counts of a sample make room, so that a flood of new keys mostly displaces itself.
if size > most then
  local excess, candidates = math.min(size - most, 1000), {}
  local sample = redis.call('HRANDFIELD', KEYS[1], 4 * excess + 8, 'WITHVALUES')
  for at = 1, #sample, 2 do
    local count = string.byte(sample[at]) == 61 and not states[sample[at]] and tonumber(sample[at + 1])
    if count then candidates[#candidates + 1] = {sample[at], math.max(count, -1 - count)} end
  end
  table.sort(candidates, function(a, b) return a[2] < b[2] end)
  for at = 1, math.min(excess, #candidates) do
    redis.call('HDEL', KEYS[1], candidates[at][1], '!' .. candidates[at][1])
    size = size - 1
  end
end
write('@since', since)
write('@size', size)
redis.call('HSET', KEYS[1], unpack(writes))
if not stored[1] then
  redis.call('HSET', KEYS[1], '@padding', string.rep('.', 256))
  redis.call('PEXPIRE', KEYS[1], ttl)
end
return {now, counts, sinces, marks, earlier}`;

/** For the algorithms with a key for each client. KEYS: the lane's, the index, then one for each change. */
const perKey = (body: string): string => `${COMMON}
local fresh = tonumber(ARGV[2]) > (tonumber(redis.call('GET', KEYS[1])) or 0)
local indexed, longest, millis = {}, ttl, math.floor(now / 1000)
-- A time beyond this came from a wrong clock, and must not hold a count for ever.
local implausible = math.max(time, millis) + ttl
local function write(key, field, value, lifetime)
  redis.call('SET', key, value, 'PX', lifetime)
  indexed[#indexed + 1] = millis + lifetime
  indexed[#indexed + 1] = field
  longest = math.max(longest, lifetime)
end
if fresh then redis.call('SET', KEYS[1], ARGV[2], 'PX', ttl) end
for index = 1, changes do
  local change, key = changeAt(index), KEYS[index + 2]
  local first, second, resetAt, refunded = string.match(redis.call('GET', key) or '', '(%S+) (%S+) ?(%S*) ?(%S*)')
  first, second, resetAt, refunded = tonumber(first), tonumber(second), tonumber(resetAt), tonumber(refunded)
${body}
end

-- The keys that expire first make room.
if #indexed > 0 and redis.call('ZADD', KEYS[2], unpack(indexed)) > 0 then
  redis.call('ZREMRANGEBYSCORE', KEYS[2], 0, millis)
  local excess = math.min(redis.call('ZCARD', KEYS[2]) - most, 1000)
  local evicted = excess > 0 and redis.call('ZPOPMIN', KEYS[2], excess) or {}
  for at = 1, #evicted, 2 do redis.call('DEL', string.sub(KEYS[2], 1, -1 - #'@index') .. evicted[at]) end
end
if #indexed > 0 and redis.call('PTTL', KEYS[2]) < longest then redis.call('PEXPIRE', KEYS[2], longest) end
return {now, counts, sinces, marks, {}}`;

/** A change's value is when the member's window opened. */
export const WINDOWS_SCRIPT: string = perKey(`
  local since, opened, state = change.value, first, stateOf(second or 0, resetAt, refunded)
  -- Release 0.1 writes no marks, and forgets that a count of 0 was lowered.
  state.isForeign = opened and not refunded
  if opened and (time >= opened + window or opened > implausible) then
    state.count, state.refunded, state.isForeign = 0, 0, false
  end
  if fresh then takeReset(state, change) end
  local isCurrent = change.resetAt == state.resetAt and change.refunded >= state.refunded and time < since + window
  if state.count == 0 then
    opened = isCurrent and since or time
  elseif fresh and isCurrent and since < opened and opened < since + window and storedOf(state) > 0
    and (change.floor > 0 or change.madeAt > 0 and change.delta > 0) then
    -- The member opened the window earlier, out of touch.
    opened, state.count = since, state.count + math.max(change.floor, 0)
  end
  if fresh and since == opened then takeFloor(state, change) end
  if since + window <= opened or (change.delta < 0 and since < opened) then change.delta = 0 end
  answer(index, state, add(state, change, fresh, 0, 2147483647), opened)
  local value = storedOf(state)
  if fresh and value ~= 0 then
    write(key, change.field, string.format('%.0f %.0f %.0f %.0f', opened, value, state.resetAt, state.refunded), ttl)
  end`);

/** A change's value is the limit at which the bucket drains. In place of `refunded`, a bucket has its latest stamp. */
export const BUCKETS_SCRIPT: string = perKey(`
  local updated, version = second and second <= implausible and second or time, refunded or 0
  local state = {count = first or 0, resetAt = resetAt or 0, refunded = 0}
  local isLost = change.floor > 0 and (not first or change.refunded > version)
  local writes = fresh and (change.delta ~= 0 or change.resetAt > state.resetAt or isLost)
  if writes or change.madeAt < 0 then
    state.count = math.max(state.count - math.max(time - updated, 0) * change.value, 0)
    updated = math.max(updated, time)
  end
  if fresh then takeReset(state, change) end
  if fresh and isLost and change.resetAt == state.resetAt then state.count = change.floor end
  local outcome = add(state, change, fresh, 0, 2 ^ 53)
  state.refunded = writes and math.max(now, version + 1) or math.max(version, change.refunded)
  answer(index, state, outcome, updated)
  if writes then
    local value = string.format('%.0f %.0f %.0f %.0f', state.count, updated, state.resetAt, state.refunded)
    write(key, change.field, value, ttl + math.ceil(state.count / math.max(change.value, 1)))
  end`);
