/**
 * KEYS: streams. ARGV: TTL; then for each stream the last ID read, how many records to read and keep, how many to
 * add, and those. Returns the records after each ID, newest first.
 */
export const UPDATES_SCRIPT: string = `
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
