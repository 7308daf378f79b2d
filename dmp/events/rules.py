"""Where a webhook may go, and when it is tried again."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from urllib.parse import urlsplit

from dmp.core.errors import Invalid

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

LONGEST_URL = 500
HOST_NAME = re.compile(r"([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?")
PRIVATE = "is not on the public internet, nor in a network that the CCP's operator has listed"
PUBLIC_IPV6 = ip_network("2000::/3")
# Python's own list differs between releases. These are relays, tunnels, and ranges for protocols
# or documentation, through which an address could lead somewhere else.
SPECIAL = [
    ip_network(each)
    for each in ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16", "3fff::/20")
]
# After each failure of one event. They add up to about a day and a half.
PAUSES = [
    *(timedelta(seconds=each) for each in (5, 30)),
    *(timedelta(minutes=each) for each in (2, 10, 30)),
    *(timedelta(hours=each) for each in (1, 2, 5, 10, 18)),
]
LONGEST_REST = timedelta(minutes=1)


def may_reach(address: Address, listed: Iterable[Network]) -> bool:
    """Link-local addresses, where cloud hosts keep their credentials, cannot even be listed."""
    address = getattr(address, "ipv4_mapped", None) or address
    if address.is_link_local or address.is_multicast or address.is_unspecified:
        return False
    if any(address in network for network in listed):
        return True
    if address.version == 6 and address not in PUBLIC_IPV6:
        return False
    return address.is_global and not any(address in network for network in SPECIAL)


@dataclass(frozen=True)
class Target:
    host: str
    port: int
    path: str


def target_of(url: str) -> Target:
    """Strict, so that the address which staff read is the one that is called."""
    if len(url) > LONGEST_URL or not re.fullmatch(r"[!-\[\]-~]+", url):
        cause = f"must be at most {LONGEST_URL} ASCII characters, with no space or backslash"
        raise Invalid.at("url", cause)
    try:
        parts = urlsplit(url)
        port = 443 if parts.port is None else parts.port
    except ValueError:
        raise Invalid.at("url", "has a host or a port that cannot be read") from None
    if parts.scheme != "https":
        raise Invalid.at("url", "must start with https://")
    if "@" in parts.netloc or "#" in url:
        raise Invalid.at("url", "must hold no user name, password or # fragment")
    host = parts.hostname or ""
    if not port or not (_as_address(host) or HOST_NAME.fullmatch(host)):
        raise Invalid.at("url", "has a host or a port that cannot be read")
    return Target(host, port, (parts.path or "/") + (f"?{parts.query}" if parts.query else ""))


def _as_address(host: str) -> Address | None:
    try:
        return None if "%" in host else ip_address(host)
    except ValueError:
        return None


def check_url(url: str, listed: Sequence[Network]) -> None:
    """What can be told without looking a name up. Each attempt checks where the name leads."""
    host = target_of(url).host
    hosts = ["127.0.0.1", "::1"] if host == "localhost" else [host]
    known = [address for each in hosts if (address := _as_address(each))]
    if known and not any(may_reach(address, listed) for address in known):
        raise Invalid.at("url", f"{host} {PRIVATE}")


def matches(pattern: str, type: str) -> bool:
    """`auction.*` names a family."""
    return type.startswith(pattern[:-1]) if pattern.endswith(".*") else type == pattern


def pause_after(failures: int) -> timedelta | None:
    """None once the event is given up."""
    return PAUSES[failures - 1] if failures <= len(PAUSES) else None


def rest_after(failures_in_a_row: int) -> timedelta:
    """A receiver that is down is not asked once for each event that waits."""
    return min(timedelta(seconds=2 ** min(failures_in_a_row - 1, 10)), LONGEST_REST)
