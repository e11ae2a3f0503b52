/**
 * Tries each command that the other scripts use, on a key that it leaves empty, and swaps the description of a rule.
 * KEYS: that key, and the description's if there is one. ARGV: the description and its TTL.
 * Returns the earlier description, then the commands that the user may not run.
 */
export const GREETING_SCRIPT: string = `
local key, reply = KEYS[1], {''}
local trials = {
  {'TIME'}, {'GET', key}, {'SET', key, '', 'XX'}, {'DEL', key}, {'PTTL', key}, {'PEXPIRE', key, 0},
  {'HGET', key, ''}, {'HMGET', key, ''}, {'HRANDFIELD', key}, {'HDEL', key, ''}, {'HSET', key, '', '', ''},
  {'ZADD', key, 'XX', 0, ''}, {'ZCARD', key}, {'ZSCORE', key, ''}, {'ZRANGEBYSCORE', key, 0, 0}, {'ZREM', key, ''},
  {'ZREMRANGEBYSCORE', key, 0, 0}, {'ZREMRANGEBYRANK', key, 0, 0}, {'ZPOPMIN', key},
  {'XADD', key, 'NOMKSTREAM', '*', '', ''}, {'XREVRANGE', key, '+', '-'}}
for _, trial in ipairs(trials) do
  local result = redis.pcall(unpack(trial))
  local problem = type(result) == 'table' and result.err or ''
  for _, sign in ipairs({"can't run", 'NOPERM', 'ACL failure', 'Unknown Redis command'}) do
    if string.find(problem, sign, 1, true) then
      reply[#reply + 1] = trial[1]
      break
    end
  end
end
if KEYS[2] then
  local before = redis.pcall('SET', KEYS[2], ARGV[1], 'PX', ARGV[2], 'GET')
  reply[1] = type(before) == 'string' and before or ''
end
return reply`;
