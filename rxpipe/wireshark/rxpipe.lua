-- Written by `rxpipe wireshark --install`.
-- It names the UWB ranging messages in rxpipe's packets, and leaves all other packets alone.
-- rxpipe says what it knows of a frame in the packet's comment.

-- @TABLE@

local uwb = Proto("uwb", "UWB ranging")
local message = ProtoField.string("uwb.message", "Message")
local packet = ProtoField.string("uwb.packet", "Packet type")
local code = ProtoField.uint8("uwb.code", "Preamble code")
local snr = ProtoField.int16("uwb.snr", "SNR, dB")
local payload = ProtoField.bytes("uwb.payload", "Payload")
local protocol = ProtoField.string("uwb.protocol", "Protocol")
local all_fields = { message, packet, code, snr, payload, protocol }

-- A field for each name in the table. One that ends with a peer's address shares that of its name.
local by_name = {}
local function plain(name) return (name:gsub("_%x%x%x%x+$", "")) end
local function declare(fields)
  for _, field in ipairs(fields) do
    local name = plain(field.name)
    if not by_name[name] then
      local make = field.kind == "whole" and ProtoField.uint64 or ProtoField.double
      by_name[name] = make("uwb." .. name, name)
      table.insert(all_fields, by_name[name])
    end
  end
end
for _, each in ipairs(MESSAGES) do
  declare(each.fields)
  declare(each.entries and each.entries.fields or {})
end
for _, each in ipairs(VENDORS) do declare(each.fields) end
declare(POSITION)
uwb.fields = all_fields

local function is_valid(field, data)
  local offset, bits = field.only_if[1], field.only_if[2]
  return bits == 0 or (offset < data:len() and bit.band(data(offset, 1):uint(), bits) == bits)
end

local function add_fields(tree, fields, data, name, peer)
  for _, field in ipairs(fields) do
    if field.offset + field.size <= data:len() and is_valid(field, data) then
      local range, value = data(field.offset, field.size), nil
      if field.kind == "whole" then
        value = range:le_uint64()
      elseif field.kind == "float" then
        value = range:le_float()
      elseif range:le_uint() ~= 0 then
        local ticks = field.size > 2 and range:le_int() or range:le_uint()
        value = ticks * TICK_METRES - (ANTENNA_DELAY_METRES[name] or 0)
      end
      local item = value and tree:add(by_name[plain(field.name)], range, value)
      local to = peer or field.name:match("_(%x%x%x%x+)$")
      if item and to then item:append_text(", for " .. to) end
    end
  end
end

local function hex(range) return range:bytes():tohex(true) end
local function reversed(text) return (text:reverse():gsub("(.)(.)", "%2%1")) end

local function add_entries(tree, known, data)
  local entries = known.entries
  local at = entries.offset
  for _ = 1, data(entries.count_offset, 1):uint() do
    if at >= data:len() then return end
    local rest, size = data(at):tvb(), 0
    for _, field in ipairs(entries.fields) do
      if is_valid(field, rest) then size = math.max(size, field.offset + field.size) end
    end
    if size > rest:len() then return end
    local peer = entries.address_prefix .. hex(rest(0, entries.address_size))
    add_fields(tree, entries.fields, rest, known.protocol, peer)
    at = at + size
  end
end

-- Every header in the table has a sequence number, one PAN and two addresses.
local function matching(body)
  local control = body(0, 2):le_uint()
  local dst = bit.band(control, 0x0400) ~= 0 and 8 or 2
  local first = 5 + dst + (bit.band(control, 0x4000) ~= 0 and 8 or 2)
  if body:len() <= first then return end
  local data, pan, to = body(first):tvb(), reversed(hex(body(3, 2))), reversed(hex(body(5, dst)))
  for _, each in ipairs(MESSAGES) do
    local header, fits = each.header, false
    for _, own in ipairs(header.controls) do fits = fits or own == control end
    fits = fits and (header.pan or pan) == pan and to:sub(1, #header.dst_prefix) == header.dst_prefix
    fits = fits and data(0, 1):uint() == each.code
    if fits and each.shortest <= data:len() and data:len() <= each.longest then return each, data end
  end
end

-- `body` is a PSDU without its FCS. Returns the message's name, if the table has it.
local function add_message(tree, body)
  local known, data = matching(body)
  if known then
    tree:add(protocol, known.protocol)
    add_fields(tree, known.fields, data, known.protocol)
    if known.entries then add_entries(tree, known, data) end
    if known.may_have_position and data:len() >= known.shortest + POSITION_BYTES then
      local tail = data(data:len() - POSITION_BYTES):tvb()
      if hex(tail(0, 2)) == POSITION_MARK then add_fields(tree, POSITION, tail, known.protocol) end
    end
    return known.name
  end
  if bit.band(body(0, 2):le_uint(), 0x3200) ~= 0x2200 then return end -- It has no header IE.
  for _, vendor in ipairs(VENDORS) do
    local first, last = hex(body()):find(reversed(vendor.oui) .. vendor.clear_after, 1, true)
    if first and first % 2 == 1 and last / 2 < body:len() then
      tree:add(protocol, vendor.protocol)
      add_fields(tree, vendor.fields, body(math.floor(last / 2)):tvb(), vendor.protocol)
    end
  end
end

-- The TAP header gives its own length, and the FCS's in its first field.
local function body_of(tvb)
  local first, fcs = tvb(2, 2):le_uint(), 2 * tvb(8, 1):uint()
  return tvb:len() - first - fcs >= 3 and tvb(first, tvb:len() - first - fcs):tvb() or nil
end

local comment_field = Field.new("frame.comment")

local function comment()
  local found = comment_field()
  local text = found and tostring(found.value) or ""
  return (text:match("^PRF %d") or text:match("^code %d")) and text or nil
end

-- Without this, the dissectors of ZigBee and 6LoWPAN try their luck, and call it malformed.
local function claim(tvb, _, tree)
  if not comment() then return false end
  if tvb:len() > 0 then tree:add(payload, tvb()) end
  return true
end
uwb:register_heuristic("wpan", claim)
uwb:register_heuristic("wpan.beacon", claim)

function uwb.dissector(tvb, pinfo, tree)
  local text = comment()
  if not text then return end
  local own = tree:add(uwb)
  local named, kind = text:match("message: ([%w-]+)"), text:match("SP%d")
  local body = tvb:len() > 8 and tvb(0, 2):uint() == 0 and not text:match("bad FCS") and body_of(tvb)
  named = body and add_message(own, body) or named
  if named then own:add(message, named) end
  if kind then own:add(packet, kind) end
  for field, pattern in pairs({ [code] = "code (%d+)", [snr] = "SNR (-?%d+)" }) do
    local number = tonumber(text:match(pattern) or "")
    if number then own:add(field, number) end
  end
  pinfo.cols.protocol = "UWB"
  if named then
    pinfo.cols.info:prepend(named:gsub("^%l", string.upper) .. ": ")
  elseif kind == "SP3" then
    pinfo.cols.info = "Ranging frame with no bytes: " .. text
  end
end
register_postdissector(uwb)
