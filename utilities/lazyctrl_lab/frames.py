# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Ethernet frames, built from addresses in their usual text forms."""

from __future__ import annotations

import socket
import struct

BROADCAST = "ff:ff:ff:ff:ff:ff"

ETH_IP = 0x0800
ETH_ARP = 0x0806
ETH_RARP = 0x8035
ETH_VLAN = 0x8100
ETH_IPV6 = 0x86dd

MIN_LENGTH = 60


def numbered_mac(number: int) -> str:
    """Return the locally administered address that ends in 'number'."""
    return (2 << 40 | number).to_bytes(6, "big").hex(":")


def _mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def _ip(text: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET,
                            text)


def checksum(data: bytes) -> bytes:
    """Return the Internet checksum, with zero spelled 0xffff as in UDP."""
    total = int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff
    return (0xffff - total).to_bytes(2, "big")


def ethernet(src: str, dst: str, ethertype: int, payload: bytes) -> bytes:
    frame = _mac(dst) + _mac(src) + struct.pack("!H", ethertype) + payload
    return frame.ljust(MIN_LENGTH, b"\0")


def tagged(frame: bytes, tci: int, tpid: int = ETH_VLAN) -> bytes:
    return frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:]


def _ip_frame(src_mac: str, dst_mac: str, src_ip: str, dst_ip: str,
              protocol: int, segment: bytes, checksum_at: int) -> bytes:
    """Wrap 'segment' in IPv4 or IPv6 and fill in its checksum."""
    addresses = _ip(src_ip) + _ip(dst_ip)
    pseudo = addresses + struct.pack("!HH", protocol, len(segment))
    segment = (segment[:checksum_at] + checksum(pseudo + segment)
               + segment[checksum_at + 2:])
    if ":" in src_ip:
        head = struct.pack("!IHBB", 6 << 28, len(segment), protocol, 255)
        return ethernet(src_mac, dst_mac, ETH_IPV6, head + addresses + segment)
    head = struct.pack("!BxH4xBB", 0x45, 20 + len(segment), 64, protocol)
    return ethernet(src_mac, dst_mac, ETH_IP,
                    head + checksum(head + addresses) + addresses + segment)


def udp(src_mac: str, dst_mac: str, src_ip: str, dst_ip: str, payload: bytes,
        src_port: int = 9, dst_port: int = 9) -> bytes:
    header = struct.pack("!HHH2x", src_port, dst_port, 8 + len(payload))
    return _ip_frame(src_mac, dst_mac, src_ip, dst_ip, socket.IPPROTO_UDP,
                     header + payload, 6)


def _arp_body(operation: int, *addresses: bytes) -> bytes:
    return struct.pack("!HHBBH", 1, ETH_IP, 6, 4, operation) + b"".join(
        addresses)


def arp_request(mac: str, ip: str, target_ip: str) -> bytes:
    """Ask for 'target_ip'.  The request is gratuitous if that is 'ip'."""
    return ethernet(mac, BROADCAST, ETH_ARP,
                    _arp_body(1, _mac(mac), _ip(ip), bytes(6), _ip(target_ip)))


def rarp(mac: str) -> bytes:
    """Return what a hypervisor sends for a guest that has just arrived."""
    return ethernet(mac, BROADCAST, ETH_RARP,
                    _arp_body(3, _mac(mac), bytes(4), _mac(mac), bytes(4)))


def unsolicited_na(mac: str, ip: str) -> bytes:
    override = 0x20
    message = (struct.pack("!B3xB3x", 136, override) + _ip(ip)
               + bytes([2, 1]) + _mac(mac))
    return _ip_frame(mac, "33:33:00:00:00:01", ip, "ff02::1",
                     socket.IPPROTO_ICMPV6, message, 2)
