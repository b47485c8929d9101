-- Written by `rxpipe wireshark --install`.
-- It names the UWB ranging messages in rxpipe's packets, and leaves all other packets alone.
-- rxpipe says what it knows of a frame in the packet's comment.

local uwb = Proto("uwb", "UWB ranging")
local message = ProtoField.string("uwb.message", "Message")
local packet = ProtoField.string("uwb.packet", "Packet type")
local code = ProtoField.uint8("uwb.code", "Preamble code")
local snr = ProtoField.int16("uwb.snr", "SNR, dB")
local payload = ProtoField.bytes("uwb.payload", "Payload")
uwb.fields = { message, packet, code, snr, payload }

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
