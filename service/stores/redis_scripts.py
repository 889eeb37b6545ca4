"""The Redis store's format, as Lua scripts. The server runs each one whole, so no reader sees half a write.

    tilecast:counters          hash: format, ticket, ticket_floor, revision_floor
    tilecast:cells             sorted set of the cells' names, all of score 0, which sorts them by their bytes
    tilecast:deleted           sorted set of deleted names, scored by the DELETE's ticket
    tilecast:deleted-revisions hash: a deleted name's last revision
    tilecast:cell:NAME         hash: ticket, revision, users, stamp, previous_stamp, and the content of the even and
                               the odd revision in data0 and data1, so that a PUT copies nothing
    tilecast:receipt:ID        hash, which expires: a write's revision, stamp and previous_stamp. A DELETE's has the
                               stamp of what it removed, or an empty one

Each script gets those keys in that order, and the name as its first argument. Its answer starts with a word.
"""

from service.stores.base import FORMAT, RECEIPT_S

SHARED_KEYS = ("tilecast:counters", "tilecast:cells", "tilecast:deleted", "tilecast:deleted-revisions")
CELL_PREFIX = "tilecast:cell:"
RECEIPT_PREFIX = "tilecast:receipt:"

_START = f"""
local counters, cells, deleted, deleted_revisions, cell, receipt = unpack(KEYS)
local name = ARGV[1]
local function number(key, field) return tonumber(redis.call('HGET', key, field)) or 0 end
local format = number(counters, 'format')
if format > {FORMAT} then return {{'newer', format}} end

local function next_ticket()
    redis.call('HSET', counters, 'format', {FORMAT})
    return redis.call('HINCRBY', counters, 'ticket', 1)
end

-- The name's last ticket, revision and stamp: from the live cell, else from its DELETE, else the floors.
local function last_write()
    local live = redis.call('HMGET', cell, 'ticket', 'revision', 'stamp')
    if live[1] then return tonumber(live[1]) or 0, tonumber(live[2]), live[3] end
    local ticket = redis.call('ZSCORE', deleted, name)
    local revision = math.max(number(deleted_revisions, name), number(counters, 'revision_floor'))
    return tonumber(ticket) or number(counters, 'ticket_floor'), revision, false
end

-- A write's condition comes as '' for none, or as '=' and the stamp that the cell must have.
local function changed(condition, stamp) return condition ~= '' and condition ~= '=' .. (stamp or '') end

local function head(key)
    local live = redis.call('HMGET', key, 'revision', 'stamp', 'previous_stamp')
    if not live[1] then return {{'absent'}} end
    return {{'ok', tonumber(live[1]) or 0, live[2] or '', live[3] or ''}}
end

local function keep_receipt(revision, stamp, previous_stamp)
    redis.call('HSET', receipt, 'revision', revision, 'stamp', stamp, 'previous_stamp', previous_stamp)
    redis.call('EXPIRE', receipt, {RECEIPT_S})
end
"""

# A write that changes nothing. A read-only replica refuses it, and a server that is out of memory does not.
PING = _START + "redis.call('HDEL', counters, 'ping') return {'ok'}"

HEAD = _START + "return head(cell)"

RECEIPT = _START + "return head(receipt)"

RAISE_FLOOR = f"""{_START}
redis.call('HSET', counters, 'revision_floor', math.max(tonumber(ARGV[2]), number(counters, 'revision_floor')))
return {{'ok'}}
"""

BEGIN = f"""{_START}
local max_cells = tonumber(ARGV[2])
if redis.call('EXISTS', cell) == 0 and redis.call('ZCARD', cells) >= max_cells then return {{'full'}} end
return {{'ok', next_ticket()}}
"""

COMMIT = f"""{_START}
local max_cells, ticket, stamp, users, data = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], ARGV[5], ARGV[6]
local last_ticket, last_revision, last_stamp = last_write()
local done = head(receipt)
if done[3] == stamp then return done end  -- This very call, sent again because its answer was lost.
if done[1] == 'ok' or changed(ARGV[7], last_stamp) then return {{'changed'}} end
if ticket <= last_ticket then return {{'superseded'}} end
if not last_stamp and redis.call('ZCARD', cells) >= max_cells then return {{'full'}} end

-- A server that is out of memory refuses only a script's first write, so the content goes first.
local revision = last_revision + 1
redis.call('HSET', cell, 'data' .. revision % 2, data, 'ticket', ticket, 'revision', revision, 'users', users,
           'stamp', stamp, 'previous_stamp', last_stamp or '')
redis.call('ZADD', cells, 0, name)
redis.call('ZREM', deleted, name)
redis.call('HDEL', deleted_revisions, name)
-- A server that lost its data while this PUT computed must not hand out lower tickets afterwards.
redis.call('HSET', counters, 'format', {FORMAT}, 'ticket', math.max(ticket, number(counters, 'ticket')))
keep_receipt(revision, stamp, last_stamp or '')
return head(cell)
"""

READ = f"""{_START}
local live = head(cell)
if live[1] ~= 'ok' then return live end
local revision = tonumber(ARGV[2]) or live[2]
local stamp = (revision == live[2] and live[3]) or (revision == live[2] - 1 and live[4]) or ''
if stamp == '' then return {{'absent'}} end
return {{'ok', revision, stamp, redis.call('HGET', cell, 'data' .. revision % 2) or ''}}
"""

DELETE = f"""{_START}
local remembered = tonumber(ARGV[2])
local done = head(receipt)
if done[1] == 'ok' then return {{done[3] ~= '' and 'ok' or 'absent'}} end
local _, last_revision, last_stamp = last_write()
if changed(ARGV[3], last_stamp) then return {{'changed'}} end
redis.call('DEL', cell)  -- First, so that a server that is out of memory lets the rest through.
redis.call('ZREM', cells, name)
redis.call('ZADD', deleted, next_ticket(), name)
redis.call('HSET', deleted_revisions, name, last_revision)
if redis.call('ZCARD', deleted) > remembered then
    local oldest = redis.call('ZPOPMIN', deleted)
    local floor = math.max(number(counters, 'revision_floor'), number(deleted_revisions, oldest[1]))
    redis.call('HSET', counters, 'ticket_floor', oldest[2], 'revision_floor', floor)
    redis.call('HDEL', deleted_revisions, oldest[1])
end
keep_receipt(last_revision, last_stamp or '', '')
return {{last_stamp and 'ok' or 'absent'}}
"""

PAGE = f"""{_START}
local answer = {{'ok'}}
for _, found in ipairs(redis.call('ZRANGEBYLEX', cells, '(' .. name, '+', 'LIMIT', 0, ARGV[2])) do
    local key = '{CELL_PREFIX}' .. found
    table.insert(answer, {{found, number(key, 'revision'), number(key, 'users')}})
end
return answer
"""
