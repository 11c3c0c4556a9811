# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The control protocol of docs/protocol.md, for mock switches and controllers.

It shares nothing with the C codec, so each checks the other.  The encoder
checks nothing, so that tests can send what a real switch would not.

A Message has a type, a set of flag names, and an attribute for each TLV, named
in lower case.  A TLV that may repeat is a list, and an absent single one is
None.  Addresses, MACs and UUIDs are strings:

    Message('LOOKUP', 'REFRESH', key=[Key(7, '02:00:00:00:00:01')])
"""

import ipaddress
import socket
import struct
import time
import uuid
from collections import namedtuple

EXPERIMENTER = 0x00024c5a
ALL_TENANTS = 0xffffffff
OFPT_HELLO, OFPT_ERROR, OFPT_ECHO_REQUEST, OFPT_ECHO_REPLY = range(4)
OFPT_EXPERIMENTER, OFPT_FEATURES_REQUEST, OFPT_FEATURES_REPLY = range(4, 7)

TYPES = dict(enumerate(
    'HELLO ERROR REGISTER LEAVE GROUP ADVERT RESYNC TRAFFIC LOOKUP LOCATION '
    'EVICT VERIFY PEER FLOOD SHARED MISS KEEPALIVE RING RESOLVE PHASE '
    'EXCLUDE RELAY FAULT CONTROLLERS TRACE TRACED HEALTH'.split(), 1))
TYPE_NUMBERS = {name: number for number, name in TYPES.items()}
FLAGS = {name: 1 << bit for bit, name in enumerate(
    'SNAPSHOT FIRST LAST GROUP FABRIC REFRESH ANSWER UP REFUSED '
    'REPEAT DIRECTORY DIRECT REACTIVE'.split())}
ROLES = ['member', 'backup', 'designated']
TUNNELS = ['gre', 'vxlan']

Identity = namedtuple('Identity', 'address uuid mac peer_port tunnel port',
                      defaults=(6654, 'gre', 0))
Group = namedtuple('Group', 'epoch number keepalive_ms traffic_ms',
                   defaults=(250, 5000))
Member = namedtuple('Member', 'address mac peer_port role')
Key = namedtuple('Key', 'tenant mac')
Claim = namedtuple('Claim', 'tenant mac age ips', defaults=(0, ()))
Counter = namedtuple('Counter', 'remote packets bytes')
Binding = namedtuple('Binding', 'tenant mac ip')
Location = namedtuple('Location', 'tenant mac address moves', defaults=(0,))


def pack_address(text):
    """None stands for the address of all zeros."""
    ip = ipaddress.ip_address(text or '::')
    return ip.packed.rjust(6, b'\xff').rjust(16, b'\0')


def unpack_address(data):
    ip = ipaddress.IPv6Address(data)
    return str(ip.ipv4_mapped or ip) if any(data) else None


# A field is a struct format, a function to the wire, and one from it.
U16, U32, U64 = (('H', int, int), ('I', int, int), ('Q', int, int))
AGE = ('6s', lambda n: n.to_bytes(6, 'big'),
       lambda b: int.from_bytes(b, 'big'))
ADDRESS = ('16s', pack_address, unpack_address)
MAC = ('6s', lambda s: bytes.fromhex(s.replace(':', '')), lambda b: b.hex(':'))
PADDED_MAC = ('6s2x',) + MAC[1:]
UUID = ('16s', lambda s: uuid.UUID(s).bytes, lambda b: str(uuid.UUID(bytes=b)))
ROLE = ('I', ROLES.index, ROLES.__getitem__)
TUNNEL = ('H', TUNNELS.index, TUNNELS.__getitem__)


def record(make, *fields):
    """Returns the packer and the unpacker for a value with these fields."""
    layout = struct.Struct('!' + ''.join(field[0] for field in fields))

    def pack(value):
        return layout.pack(*(f[1](v) for f, v in zip(fields, value)))

    def unpack(data):
        values = layout.unpack_from(data)
        return make(*(f[2](v) for f, v in zip(fields, values)))

    return pack, unpack


def scalar(field):
    pack, unpack = record(lambda value: value, field)
    return lambda value: pack([value]), unpack


pack_claim_head, unpack_claim_head = record(Claim, U32, PADDED_MAC, AGE, U16)


def pack_claim(claim):
    return (pack_claim_head(claim._replace(ips=len(claim.ips)))
            + b''.join(map(pack_address, claim.ips)))


def unpack_claim(data):
    head = unpack_claim_head(data)
    return head._replace(ips=tuple(unpack_address(data[i:i + 16])
                                   for i in range(20, 20 + 16 * head.ips, 16)))


Tlv = namedtuple('Tlv', 'name repeats pack unpack')
TLVS = dict(enumerate([
    Tlv('versions', False, *scalar(U32)),
    Tlv('text', False, str.encode, lambda b: b.decode('ascii', 'replace')),
    Tlv('address', False, *scalar(ADDRESS)),
    Tlv('target', False, *scalar(ADDRESS)),
    Tlv('identity', False,
        *record(Identity, ADDRESS, UUID, MAC, U16, TUNNEL, U16)),
    Tlv('group', False, *record(Group, U64, U32, U32, U32)),
    Tlv('member', True, *record(Member, ADDRESS, MAC, U16, ROLE)),
    Tlv('sequence', False, *scalar(U64)),
    Tlv('claim', True, pack_claim, unpack_claim),
    Tlv('key', True, *record(Key, U32, PADDED_MAC)),
    Tlv('tenant_added', True, *scalar(U32)),
    Tlv('tenant_removed', True, *scalar(U32)),
    Tlv('counter', True, *record(Counter, ADDRESS, U64, U64)),
    Tlv('source', False, *scalar(MAC)),
    Tlv('location', True, *record(Location, U32, PADDED_MAC, ADDRESS, U32)),
    Tlv('tenant', False, *scalar(U32)),
    Tlv('frame', False, bytes, bytes),
    Tlv('clock', False, *scalar(U64)),
    Tlv('ip', False, *scalar(ADDRESS)),
    Tlv('binding', True, *record(Binding, U32, PADDED_MAC, ADDRESS)),
], 1))


def pack_tlv(number, value):
    return (struct.pack('!HH', number, len(value)) + value
            + bytes(-len(value) % 4))


def openflow(version, ofpt, body=b'', xid=0):
    return struct.pack('!BBHI', version, ofpt, 8 + len(body), xid) + body


def envelope(body, version=4):
    """Wraps 'body', which starts with the LazyCtrl version."""
    return openflow(version, OFPT_EXPERIMENTER,
                    struct.pack('!II', EXPERIMENTER, 1) + body)


def is_envelope(data):
    return data[1] == OFPT_EXPERIMENTER and data[8:16] == envelope(b'')[8:]


class Message:
    def __init__(self, type, *flags, **values):
        self.type = type
        self.flags = set(flags)
        for tlv in TLVS.values():
            setattr(self, tlv.name, list(values.pop(tlv.name, ()))
                    if tlv.repeats else values.pop(tlv.name, None))
        if values:
            raise TypeError(f'no such TLV: {sorted(values)}')

    def __eq__(self, other):
        return isinstance(other, Message) and vars(self) == vars(other)

    def __repr__(self):
        values = [f'{tlv.name}={getattr(self, tlv.name)!r}'
                  for tlv in TLVS.values()
                  if getattr(self, tlv.name) not in (None, [])]
        return f'{self.type}({", ".join(sorted(self.flags) + values)})'

    def body(self):
        """Returns the message from the LazyCtrl version on."""
        parts = [struct.pack('!BBH', 1, TYPE_NUMBERS[self.type],
                             sum(FLAGS[flag] for flag in self.flags))]
        for number, tlv in TLVS.items():
            value = getattr(self, tlv.name)
            if value is not None:
                parts += [pack_tlv(number, tlv.pack(item))
                          for item in (value if tlv.repeats else [value])]
        return b''.join(parts)

    def encode(self, version=4):
        return envelope(self.body(), version)

    @classmethod
    def decode(cls, data):
        """Decodes a whole OpenFlow message for which is_envelope() holds."""
        version, number, flags = struct.unpack_from('!BBH', data, 16)
        if version != 1:
            raise ValueError(f'LazyCtrl version {version}')
        msg = cls(TYPES[number], *(f for f in FLAGS if flags & FLAGS[f]))
        offset = 20
        while offset < len(data):
            number, length = struct.unpack_from('!HH', data, offset)
            value = data[offset + 4:offset + 4 + length]
            offset += 4 + length + -length % 4
            if offset > len(data):
                raise ValueError('a TLV runs past the end of the message')
            tlv = TLVS.get(number)
            if tlv and tlv.repeats:
                getattr(msg, tlv.name).append(tlv.unpack(value))
            elif tlv:
                setattr(msg, tlv.name, tlv.unpack(value))
        return msg


def hello(address=None):
    return Message('HELLO', versions=1 << 1, address=address)


def hello_versions(data):
    """Returns the OpenFlow versions that the OpenFlow HELLO 'data' offers."""
    if data[8:10] == b'\0\1':
        bitmap, = struct.unpack_from('!I', data, 12)
        return {version for version in range(32) if bitmap >> version & 1}
    return set(range(1, data[0] + 1))


class Connection:
    """Either end of a control link or a peer link, over a connected socket.

    A control link starts with handshake(); a peer link does not.  Receiving
    raises EOFError at a hang-up and socket.timeout after 'timeout' seconds.
    """

    def __init__(self, sock, timeout=30, datapath_id=1):
        sock.settimeout(timeout)
        if sock.family != socket.AF_UNIX:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sock = sock
        self.version = 4
        self.datapath_id = datapath_id
        self.buffer = bytearray()
        self.xid = 0

    def close(self):
        self.sock.close()

    def handshake(self, versions=(4,)):
        """Exchanges OpenFlow HELLOs, and settles on one of 'versions'."""
        bitmap = struct.pack('!HHI', 1, 8, sum(1 << v for v in versions))
        self.sock.sendall(openflow(max(versions), OFPT_HELLO,
                                   bitmap if max(versions) > 1 else b''))
        data = self.recv_openflow()
        if data[1] != OFPT_HELLO:
            raise ValueError(f'expected an OpenFlow HELLO, got {data.hex()}')
        self.version = max(hello_versions(data) & set(versions))
        return self

    def send_openflow(self, ofpt, body=b'', xid=0):
        self.sock.sendall(openflow(self.version, ofpt, body, xid))

    def send(self, *messages):
        self.sock.sendall(b''.join(m.encode(self.version) for m in messages))

    def recv_openflow(self):
        """Returns the next OpenFlow message, whatever it is."""
        while True:
            length = max(int.from_bytes(self.buffer[2:4], 'big'), 8)
            if len(self.buffer) >= length:
                data = bytes(self.buffer[:length])
                del self.buffer[:length]
                return data
            try:
                chunk = self.sock.recv(65536)
            except ConnectionResetError:
                chunk = b''
            if not chunk:
                raise EOFError('the other end hung up')
            self.buffer += chunk

    def handle(self, data):
        """Answers 'data' if OpenFlow calls for it.  Returns it as a Message,
        or None if it is not one."""
        xid, = struct.unpack_from('!I', data, 4)
        if data[1] == OFPT_ECHO_REQUEST:
            self.send_openflow(OFPT_ECHO_REPLY, data[8:], xid)
        elif data[1] == OFPT_FEATURES_REQUEST:
            self.send_openflow(OFPT_FEATURES_REPLY,
                               struct.pack('!Q16x', self.datapath_id), xid)
        return Message.decode(data) if is_envelope(data) else None

    def recv(self):
        """Returns the next LazyCtrl message."""
        return self.expect(None)

    def expect(self, type):
        """Returns the next message of the given type, dropping others."""
        # Echoes and keep-alives keep the socket itself from timing out.
        timeout = self.sock.gettimeout()
        start = time.monotonic()
        while not timeout or time.monotonic() - start < timeout:
            msg = self.handle(self.recv_openflow())
            if msg and type in (None, msg.type):
                return msg
        raise socket.timeout(f'no {type or "message"} came')

    def drain(self):
        """On a control link, returns the messages that come before the reply
        to an echo request, by when the other end has read all that we sent."""
        self.xid += 1
        self.send_openflow(OFPT_ECHO_REQUEST, xid=self.xid)
        reply = openflow(self.version, OFPT_ECHO_REPLY, xid=self.xid)
        messages = map(self.handle, iter(self.recv_openflow, reply))
        return [msg for msg in messages if msg]
