import { FORGOTTEN_AFTER_MS } from '../../../engine/ports.js';

const MOST_BLIND_LIFTS = 5000;

/**
 * Merges histories of bans or blocks as engine/fleet/term-history.ts does, and reads those that have changed.
 *
 * KEYS: records, versions, ends, histories, lifts, the member's lane. ARGV: the round, the lane's TTL, the last
 * version read, how many to read, the most names; then for each name 1 if it is a blind lift, the name and the history.
 * Returns the time, the lane's round before, 1 if it has this one now, and each later version with its name and history.
 */
export const TERMS_SCRIPT: string = `
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local millis = math.floor(now / 1000)
local function whole(number) return string.format('%.0f', number) end

local function parse(text, into)
  for stamp, mode, keep, ends, duration, cause in string.gmatch(text, '(%d+) (%a+) (%d+) (%S+) (%d+) ([^\\n]*)') do
    stamp = tonumber(stamp)
    into[#into + 1] = {stamp = stamp > now + 1000000 and now or stamp, mode = mode, keep = tonumber(keep),
      ends = tonumber(ends), duration = tonumber(duration), record = ends .. ' ' .. duration .. ' ' .. cause}
  end
  return into
end

local function standing(history)
  local before = history[1]
  for _, change in ipairs(history) do
    if before.duration < change.duration or before.ends <= change.ends - change.duration then before = change end
  end
  return before
end

local function merge(changes)
  table.sort(changes, function(a, b) return a.stamp < b.stamp or a.stamp == b.stamp and a.ends < b.ends end)
  local history, last = {}, {}
  for _, change in ipairs(changes) do
    if change.stamp ~= last.stamp or change.ends ~= last.ends then
      if change.mode == 'set' then history = {} end
      history[#history + 1], last = change, change
      if #history > 6 then table.remove(history, standing(history) == history[2] and 3 or 2) end
    end
  end
  return history
end

local function format(history)
  local lines = {}
  for at, change in ipairs(history) do
    lines[at] = table.concat({whole(change.stamp), change.mode, whole(change.keep), change.record}, ' ')
  end
  return table.concat(lines, '\\n')
end

-- A member of release 0.1 writes only the record. Its change counts as made when it arrived.
local function historyOf(name, record, text)
  if not record then return '' end
  local history = parse(text or '', {})
  if #history > 0 and standing(history).record == record then return text end
  local version, keep = redis.call('ZSCORE', KEYS[2], name), redis.call('ZSCORE', KEYS[3], name)
  return whole(tonumber(version) or 0) .. ' set ' .. whole(tonumber(keep) or 0) .. ' ' .. record
end

if #ARGV > 5 then
  local longest = redis.call('PTTL', KEYS[1])
  local version = math.max(now, tonumber(redis.call('HGET', KEYS[1], '@version')) or 0)
  if not redis.call('HGET', KEYS[1], '@epoch') then redis.call('HSET', KEYS[1], '@epoch', now) end
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[3], 0, millis, 'LIMIT', 0, #ARGV)) do
    for _, key in ipairs({1, 4}) do redis.call('HDEL', KEYS[key], name) end
    for _, key in ipairs({2, 3}) do redis.call('ZREM', KEYS[key], name) end
  end
  local room = ARGV[5] - redis.call('ZCARD', KEYS[3])
  for at = 6, #ARGV, 3 do
    local name, changes = ARGV[at + 1], parse(ARGV[at + 2], {})
    local record = redis.call('HGET', KEYS[1], name)
    if not record and ARGV[at] == '1' then
      redis.call('ZADD', KEYS[5], 'GT', changes[1].stamp, name)
    elseif #changes > 0 and (record or room > 0 or changes[1].mode == 'set') then
      local before, lifted = historyOf(name, record, redis.call('HGET', KEYS[4], name)), redis.call('ZSCORE', KEYS[5], name)
      if lifted then
        parse(whole(lifted) .. ' set ' .. whole(lifted / 1000 + ${FORGOTTEN_AFTER_MS}) .. ' 0 0 ', changes)
        redis.call('ZREM', KEYS[5], name)
      end
      local keep, sent = 0, format(changes)
      for _, change in ipairs(parse(before, changes)) do keep = math.max(keep, change.keep) end
      local history = merge(changes)
      local text = format(history)
      -- A new version also tells the sender what it lacks.
      if text ~= before or text ~= sent then
        version = version + 1
        redis.call('HSET', KEYS[1], name, standing(history).record)
        redis.call('ZADD', KEYS[2], version, name)
        redis.call('ZADD', KEYS[3], 'GT', keep, name)
        redis.call('HSET', KEYS[4], name, text)
        longest, room = math.max(longest, keep - millis), record and room or room - 1
      end
    end
  end
  redis.call('HSET', KEYS[1], '@version', version)
  for key = 1, 4 do redis.call('PEXPIRE', KEYS[key], math.max(longest, 1)) end
  redis.call('ZREMRANGEBYRANK', KEYS[5], 0, -1 - ${MOST_BLIND_LIFTS})
  redis.call('PEXPIRE', KEYS[5], ${FORGOTTEN_AFTER_MS})
end

-- A Redis that is out of memory can still be read.
local round = tonumber(redis.call('GET', KEYS[6])) or 0
local noted = redis.pcall('SET', KEYS[6], math.max(round, tonumber(ARGV[1])), 'PX', ARGV[2])
local reply = {now, round, noted.ok and 1 or 0}
local changed = redis.call('ZRANGEBYSCORE', KEYS[2], '(' .. ARGV[3], '+inf', 'WITHSCORES', 'LIMIT', 0, ARGV[4])
for at = 1, #changed, 2 do
  local name = changed[at]
  reply[#reply + 1] = changed[at + 1]
  reply[#reply + 1] = name
  reply[#reply + 1] = historyOf(name, redis.call('HGET', KEYS[1], name), redis.call('HGET', KEYS[4], name))
end
return reply`;
