-- Copyright (c) 2026 The LazyCtrl Authors.
-- SPDX-License-Identifier: Apache-2.0

-- A Wireshark dissector for the control protocol of docs/protocol.md.
--
-- Wireshark's OpenFlow dissector has no hook for experimenter messages, so
-- this one takes the TCP ports and hands it every message that is not ours.

local lazyctrl = Proto("lazyctrl", "LazyCtrl")

local DEFAULT_PORTS = "6653,6654"
local OFP_HEADER_LEN, HEADER_LEN = 8, 20
local OFPT_EXPERIMENTER, EXPERIMENTER, SUBTYPE = 4, 0x00024c5a, 1
local MAX_TENANT, ALL_TENANTS = 0xffffff, 0xffffffff
local MAX_CLAIM_IPS = 16

local FLAGS = {
    SNAPSHOT = 0x0001, FIRST = 0x0002, LAST = 0x0004, SLOW = 0x0004,
    GROUP = 0x0008, FABRIC = 0x0010, REFRESH = 0x0020, ANSWER = 0x0040,
    UP = 0x0080, REFUSED = 0x0100, REPEAT = 0x0200, PROBE = 0x0200,
    DIRECTORY = 0x0400, DIRECT = 0x0800, REACTIVE = 0x1000,
    FAILOVER = 0x2000, CLUSTER = 0x2000, LOST = 0x4000, ALWAYS = 0x4000,
    DELIVERED = 0x0001, ASKS = 0x0002, RECIRC = 0x0004,
}

-- By type: the name, the TLVs and the flags, in the protocol page's notation.
local MESSAGES = {
    {"HELLO", "VERSIONS ADDRESS? IDENTITY?", "CLUSTER FIRST UP"},
    {"ERROR", "TEXT", "REFUSED"},
    {"REGISTER", "IDENTITY ROLES?", "FAILOVER"},
    {"LEAVE", "", ""},
    {"GROUP", "GROUP MEMBER+", "DIRECTORY REACTIVE FAILOVER ANSWER"},
    {"ADVERT", "ADDRESS SEQUENCE CLOCK? CLAIM* KEY* TENANT_ADDED* "
        .. "TENANT_REMOVED*", "SNAPSHOT FIRST LAST"},
    {"RESYNC", "ADDRESS", "DIRECTORY LAST REFRESH"},
    {"TRAFFIC", "ADDRESS COUNTER*", "ANSWER"},
    {"LOOKUP", "KEY+ SOURCE? TARGET?", "REFRESH DIRECTORY"},
    {"LOCATION", "LOCATION+ BINDING*",
        "ANSWER DIRECTORY REFUSED REFRESH GROUP"},
    {"EVICT", "CLAIM+", ""},
    {"VERIFY", "ADDRESS KEY?", "REFRESH DIRECTORY"},
    {"PEER", "ADDRESS", "UP DIRECTORY REFUSED"},
    {"FLOOD", "ADDRESS TENANT FRAME TARGET? SEQUENCE?",
        "GROUP FABRIC REPEAT DIRECT ALWAYS"},
    {"SHARED", "TENANT_ADDED* TENANT_REMOVED*", "FIRST"},
    {"MISS", "ADDRESS TARGET KEY+ FRAME?", ""},
    {"KEEPALIVE", "ROLES?", "PROBE SLOW UP LOST"},
    {"RING", "ADDRESS", "UP LAST"},
    {"RESOLVE", "TENANT IP SOURCE? TARGET? LOCATION?",
        "ANSWER FABRIC DIRECTORY"},
    {"PHASE", "SEQUENCE MEMBER*", "FIRST LAST"},
    {"EXCLUDE", "KEY*", ""},
    {"RELAY", "ADDRESS MESSAGE", ""},
    {"FAULT", "ADDRESS TARGET? KEY?", "UP"},
    {"CONTROLLERS", "MEMBER*", ""},
    {"TRACE", "SEQUENCE TENANT FRAME ADDRESS?", ""},
    {"TRACED", "SEQUENCE TEXT? LOCATION*", "DELIVERED ASKS RECIRC"},
    {"HEALTH", "ADDRESS TEXT? MTU?", "REFUSED SLOW"},
}

-- By type: the name, the PARTS of the value, and the most in a message if that
-- is not 1.  The value may end before a part with "?".
local TLVS = {
    {"VERSIONS", "versions"},
    {"TEXT", "text"},
    {"ADDRESS", "address"},
    {"TARGET", "target"},
    {"IDENTITY",
        "address uuid management_mac port tunnel vxlan_port capacity?"},
    {"GROUP", "epoch group keepalive_ms traffic_ms"},
    {"MEMBER", "member management_mac port role member_flags? digest?", 256},
    {"SEQUENCE", "sequence"},
    {"CLAIM", "tenant mac zeros age_ms ips", 128},
    {"KEY", "tenant mac zeros", 512},
    {"TENANT_ADDED", "tenant_added", 512},
    {"TENANT_REMOVED", "tenant_removed", 512},
    {"COUNTER", "remote packets bytes flows? sender?", 512},
    {"SOURCE", "source"},
    {"LOCATION", "tenant mac zeros location moves", 512},
    {"TENANT", "tenant"},
    {"FRAME", "frame"},
    {"CLOCK", "clock_ms"},
    {"IP", "ip"},
    {"BINDING", "tenant mac zeros ip", 512},
    {"ROLES", "epoch group term designated backup? backup?"},
    {"MESSAGE", "message"},
    {"PORT", "port_name"},
    {"MTU", "mtu"},
}

local function names(rows)
    local result = {}
    for number, row in ipairs(rows) do
        result[number] = row[1]
    end
    return result
end

-- Fields and experts.

local fields = {}

local function field(kind, name, label, ...)
    fields[#fields + 1] = ProtoField[kind]("lazyctrl." .. name, label, ...)
    return fields[#fields]
end

local header = {
    openflow = field("uint8", "openflow", "OpenFlow version", base.DEC,
                     {"1.0", "1.1", "1.2", "1.3", "1.4", "1.5"}),
    length = field("uint16", "length", "Length"),
    xid = field("uint32", "xid", "Transaction ID"),
    version = field("uint8", "version", "Version"),
    type = field("uint8", "type", "Type", base.DEC, names(MESSAGES)),
    flags = field("uint16", "flags", "Flags", base.HEX),
    tlv = field("uint16", "tlv", "Type", base.DEC, names(TLVS)),
    tlv_length = field("uint16", "tlv_length", "Length"),
    extra = field("bytes", "extra", "Uninterpreted bytes"),
}

local flag_fields = {}
for name, mask in pairs(FLAGS) do
    flag_fields[name] = field("bool", "flags." .. name:lower(), name, 16, nil,
                              mask)
end

local malformed = ProtoExpert.new(
    "lazyctrl.malformed", "Malformed LazyCtrl message",
    expert.group.MALFORMED, expert.severity.ERROR)
local skipped = ProtoExpert.new(
    "lazyctrl.skipped", "A receiver skips this",
    expert.group.UNDECODED, expert.severity.NOTE)
local incomplete = ProtoExpert.new(
    "lazyctrl.incomplete", "The capture lacks the rest of this message",
    expert.group.UNDECODED, expert.severity.WARN)

local function complain(item, format, ...)
    item:add_proto_expert_info(malformed, format:format(...))
end

-- The parts of a TLV's value.
--
-- A part takes 'size' bytes, or with 'rest' at least that many and all that
-- follow.  Its 'add' puts it in the tree, and returns text for the TLV's
-- summary, if any, and how many bytes it used, if not all.

local function number(size, name, label, least, most, values)
    local f = field("uint" .. (size > 4 and 64 or 8 * size), name, label,
                    base.DEC, values)
    return {size = size, add = function(tree, range)
        local value = size > 4 and range:uint64() or range:uint()
        local item = tree:add(f, range, value)
        local n = size > 4 and value:tonumber() or value
        local text = values and values[n]
        if not text and (n < (least or 0) or n > (most or math.huge)) then
            complain(item, "%s is out of range", label)
        end
        return name .. "=" .. (text or tostring(value))
    end}
end

local function tenant_set(name, label)
    return number(4, name, label, 0, MAX_TENANT, {[ALL_TENANTS] = "all"})
end

-- An IPv4 address is in the field NAME, and an IPv6 address in NAME6.
local function address(name, label)
    local v4 = field("ipv4", name, label)
    local v6 = field("ipv6", name .. "6", label)
    return {size = 16, add = function(tree, range)
        if range:raw(0, 12) == ("\0"):rep(10) .. "\255\255" then
            tree:add(v4, range(12, 4))
            return tostring(range(12, 4):ipv4())
        end
        tree:add(v6, range)
        return tostring(range:ipv6())
    end}
end

local function mac(name, label, of_host)
    local f = field("ether", name, label)
    return {size = 6, add = function(tree, range)
        local item = tree:add(f, range)
        local text = range:bytes():tohex(true, ":")
        if of_host and (range(0, 1):uint() % 2 == 1
                        or text == "00:00:00:00:00:00") then
            complain(item, "%s is multicast or zero", label)
        end
        return text
    end}
end

local function plain(size, f)
    return {size = size, add = function(tree, range) tree:add(f, range) end}
end

local function text(name, label, least, most)
    local f = field("string", name, label)
    return {size = least, rest = most, add = function(tree, range)
        tree:add(f, range)
        return (range:raw():sub(1, 80):gsub("[^ -~]", "."))
    end}
end

local PARTS = {
    address = address("address", "Switch"),
    age_ms = number(6, "age_ms", "Age (ms)"),
    backup = address("backup", "Backup"),
    bytes = number(8, "bytes", "Bytes"),
    capacity = number(2, "capacity", "Largest group"),
    clock_ms = number(8, "clock_ms", "Clock (ms)", 0, 2 ^ 48 - 1),
    mtu = number(4, "mtu", "MTU"),
    designated = address("designated", "Designated switch"),
    digest = plain(32, field("bytes", "digest", "Certificate digest")),
    epoch = number(8, "epoch", "Epoch"),
    flows = number(8, "flows", "New flows"),
    group = number(4, "group", "Group", 1),
    ip = address("ip", "Host address"),
    keepalive_ms = number(4, "keepalive_ms", "Keep-alive interval (ms)", 10),
    location = address("location", "Location"),
    mac = mac("mac", "Host MAC", true),
    management_mac = mac("management_mac", "Management MAC"),
    member = address("member", "Member"),
    member_flags = plain(4, field("bool", "dead", "Dead", 32, nil, 1)),
    moves = number(4, "moves", "Moves"),
    packets = number(8, "packets", "Packets"),
    port = number(2, "port", "Port"),
    port_name = text("port_name", "Port name", 1, 1024),
    remote = address("remote", "Remote switch"),
    role = number(4, "role", "Role", 0, 2,
                  {[0] = "member", "backup", "designated"}),
    sender = address("sender", "Sender"),
    sequence = number(8, "sequence", "Sequence number"),
    source = mac("source", "Source"),
    target = address("target", "Target"),
    tenant = number(4, "tenant", "Tenant", 0, MAX_TENANT),
    tenant_added = tenant_set("tenant_added", "Tenant added"),
    tenant_removed = tenant_set("tenant_removed", "Tenant removed"),
    term = number(4, "term", "Term"),
    text = text("text", "Text", 0, math.huge),
    traffic_ms = number(4, "traffic_ms", "Report interval (ms)", 10),
    tunnel = number(2, "tunnel", "Tunnel", 0, 1, {[0] = "gre", "vxlan"}),
    uuid = plain(16, field("guid", "uuid", "Bridge UUID")),
    versions = plain(4, field("uint32", "versions", "Versions", base.HEX)),
    vxlan_port = number(2, "vxlan_port", "VXLAN port"),
    zeros = {size = 2, add = function() end},
}

local n_ips = number(2, "n_ips", "Number of addresses", 0, MAX_CLAIM_IPS)
PARTS.ips = {size = 2, rest = math.huge, add = function(tree, range)
    local words = {(n_ips.add(tree, range(0, 2)))}
    local used = 2
    for _ = 1, math.min(range(0, 2):uint(), MAX_CLAIM_IPS) do
        if used + 16 > range:len() then
            complain(tree, "CLAIM has fewer addresses than it says")
            break
        end
        words[#words + 1] = PARTS.ip.add(tree, range(used, 16))
        used = used + 16
    end
    return table.concat(words, " "), used
end}

-- Wireshark's Ethernet dissector would replace the packet's addresses with the
-- guest's, and with them the TCP conversation that is being reassembled.
local frame = field("bytes", "frame", "Frame")
local frame_dst = mac("frame.dst", "Destination")
local frame_src = mac("frame.src", "Source")
local frame_type = field("uint16", "frame.type", "Ethernet type", base.HEX)
PARTS.frame = {size = 14, rest = 16384, add = function(tree, range)
    local item = tree:add(frame, range)
    local dst = frame_dst.add(item, range(0, 6))
    local src = frame_src.add(item, range(6, 6))
    item:add(frame_type, range(12, 2))
    return src .. " > " .. dst
end}

-- Messages.

local function is_ours(range)
    return range:len() >= 16 and range(1, 1):uint() == OFPT_EXPERIMENTER
        and range(8, 4):uint() == EXPERIMENTER
        and range(12, 4):uint() == SUBTYPE
end

local function add_value(tree, tlv, message, offset, length)
    local stop, words = offset + length, {}
    for name, optional in tlv[2]:gmatch("([%w_]+)(%??)") do
        local part, left = PARTS[name], stop - offset
        if left < part.size then
            if optional == "" then
                complain(tree, "%s is too short", tlv[1])
            end
            break
        elseif part.rest and left > part.rest then
            complain(tree, "%s is too long", tlv[1])
            break
        elseif left > 0 then
            local size = part.rest and left or part.size
            local word, used = part.add(tree, message(offset, size))
            words[#words + 1] = word
            offset = offset + (used or size)
        end
    end
    if offset < stop then
        tree:add(header.extra, message(offset, stop - offset))
    end
    return table.concat(words, " ")
end

-- Returns the summaries of the TLVs, in a list for each name.
local function add_tlvs(tree, message, spec, relayed)
    local used, found = {}, {}
    for name in spec[2]:gmatch("[%u_]+") do
        used[name] = true
    end

    local offset = HEADER_LEN
    while offset < message:len() do
        local left = message:len() - offset
        local length = left >= 4 and message(offset + 2, 2):uint() or 0
        local size = 4 + length + -length % 4
        if size > left then
            complain(tree:add(header.extra, message(offset, left)),
                     "A TLV runs past the end of the message")
            break
        end

        local tlv = TLVS[message(offset, 2):uint()]
        local name = tlv and tlv[1] or "Unknown TLV"
        local item = tree:add(message(offset, size), name)
        item:add(header.tlv, message(offset, 2))
        item:add(header.tlv_length, message(offset + 2, 2))
        if not used[name] then
            item:add_proto_expert_info(skipped)
            if length > 0 then
                item:add(header.extra, message(offset + 4, length))
            end
        elseif name == "MESSAGE" and relayed then
            complain(item, "A RELAY is within a RELAY")
            found[name] = {}
        else
            local summary = add_value(item, tlv, message, offset + 4, length)
            item:append_text(summary ~= "" and ": " .. summary or "")
            found[name] = found[name] or {}
            table.insert(found[name], summary)
            if #found[name] == (tlv[3] or 1) + 1 then
                complain(item, "Too many %s TLVs", name)
            end
        end
        offset = offset + size
    end

    for name, suffix in spec[2]:gmatch("([%u_]+)([?*+]?)") do
        if not found[name] and (suffix == "" or suffix == "+") then
            complain(tree, "%s lacks %s", spec[1], name)
        end
    end
    return found
end

-- Returns the names of the flags that are set.
local function add_flags(tree, range, spec)
    local item, set = tree:add(header.flags, range), {}
    for name in spec[3]:gmatch("%u+") do
        item:add(flag_fields[name], range)
        if math.floor(range:uint() / FLAGS[name]) % 2 == 1 then
            set[#set + 1] = name
        end
    end
    return table.concat(set, "|")
end

-- Adds a message for which is_ours() holds, and returns its summary.
local function add_message(parent, message, relayed)
    local tree = parent:add(lazyctrl, message)
    tree:add(header.openflow, message(0, 1))
    tree:add(header.length, message(2, 2))
    tree:add(header.xid, message(4, 4))
    if message:len() < HEADER_LEN then
        complain(tree, "The header is too short")
        return "Malformed"
    end

    local version = message(16, 1):uint()
    local spec = MESSAGES[message(17, 1):uint()]
    tree:add(header.version, message(16, 1))
    tree:add(header.type, message(17, 1))
    if version ~= 1 or not spec then
        complain(tree, "Unknown %s", version ~= 1 and "version" or "type")
        return "Unknown"
    end

    local flags = add_flags(tree, message(18, 2), spec)
    local inner = (add_tlvs(tree, message, spec, relayed).MESSAGE or {})[1]
    local summary = spec[1] .. (flags ~= "" and "[" .. flags .. "]" or "")
        .. (inner and "(" .. inner .. ")" or "")
    tree:append_text(", " .. summary)
    return summary
end

PARTS.message = {size = HEADER_LEN, rest = 65472, add = function(tree, range)
    local length = range(2, 2):uint()
    if length == range:len() and is_ours(range) then
        return add_message(tree, range, true)
    end
    complain(tree, "MESSAGE is not one LazyCtrl message")
    return nil, 0
end}

-- The TCP stream.

local openflow = Dissector.get("openflow")

function lazyctrl.dissector(tvb, pinfo, tree)
    local offset, summaries, any_ours = 0, {}, false
    while offset < tvb:len() do
        local left = tvb:len() - offset
        local version = tvb(offset, 1):uint()
        local length = left >= 4 and tvb(offset + 2, 2):uint()
            or OFP_HEADER_LEN
        if version < 1 or version > 6 or length < OFP_HEADER_LEN then
            -- The next segment is the best guess at where a message starts.
            complain(tree:add(lazyctrl, tvb(offset)), "Not an OpenFlow header")
            summaries[#summaries + 1], any_ours = "Malformed", true
            break
        elseif length > left then
            if pinfo.can_desegment > 0 and tvb:len() == tvb:reported_len() then
                pinfo.desegment_offset = offset
                pinfo.desegment_len = left >= 4 and length - left
                    or DESEGMENT_ONE_MORE_SEGMENT
            else
                local item = tree:add(lazyctrl, tvb(offset))
                item:add_proto_expert_info(incomplete)
            end
            break
        end

        local message = tvb(offset, length)
        if is_ours(message) then
            summaries[#summaries + 1] = add_message(tree, message)
            any_ours = true
        else
            -- It shows its own errors, which must not hide the next message.
            pcall(openflow.call, openflow, message:tvb(), pinfo, tree)
            summaries[#summaries + 1] = "OpenFlow"
        end
        offset = offset + length
    end

    if any_ours then
        -- TCP calls again for what follows a reassembled message.
        pinfo.cols.protocol = "LazyCtrl"
        pinfo.cols.info = table.concat(summaries, " ") .. " "
        pinfo.cols.info:fence()
    end
    return tvb:len()
end

lazyctrl.fields = fields
lazyctrl.experts = {malformed, skipped, incomplete}
lazyctrl.prefs.ports = Pref.range("TCP ports", DEFAULT_PORTS,
                                  "Of controllers and of peer links", 65535)

local tcp_ports = DissectorTable.get("tcp.port")
local ports = DEFAULT_PORTS
tcp_ports:add(ports, lazyctrl)

function lazyctrl.prefs_changed()
    if ports ~= "" then
        tcp_ports:remove(ports, lazyctrl)
    end
    ports = lazyctrl.prefs.ports
    if ports ~= "" then
        tcp_ports:add(ports, lazyctrl)
    end
end
