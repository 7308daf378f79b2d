"""One signed POST, to an address that has been checked. Nothing here reads a proxy's settings."""

import json
import socket
import ssl
import threading
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import cache
from http.client import HTTPConnection, HTTPException
from ipaddress import ip_address
from typing import NamedTuple, cast

from django.conf import settings
from standardwebhooks import Webhook

from dmp.core.documents import Json
from dmp.events import rules

# For connecting, and again for the whole exchange, however slowly the answer drips in.
PATIENCE_SECONDS = 10.0


class Outcome(NamedTuple):
    status: int | None
    # Empty if the receiver took it. A member reads this, so it names no address of ours.
    cause: str

    @property
    def is_down(self) -> bool:
        """Otherwise it refused only this event, and may take the next."""
        return self.status is None or self.status == 429 or self.status >= 500


class Unreachable(Exception):
    """For the reason given."""


def post(url: str, content: Json, secrets: Sequence[str]) -> Outcome:
    body, now = json.dumps(content, separators=(",", ":")), datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "user-agent": "ccp-default-management",
        "connection": "close",
        "webhook-id": content["id"],
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(Webhook(s).sign(content["id"], now, body) for s in secrets),
    }
    try:
        status = _exchange(rules.target_of(url), body.encode(), headers)
    except Unreachable as fault:
        return Outcome(None, str(fault))
    if 200 <= status < 300:
        return Outcome(status, "")
    redirect = " Redirects are not followed." if 300 <= status < 400 else ""
    return Outcome(status, f"The receiver answered {status}.{redirect}")


def _addresses(target: rules.Target) -> list[str]:
    try:
        found = socket.getaddrinfo(target.host, target.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise Unreachable("The host's name could not be looked up.") from None
    named = dict.fromkeys(str(each[4][0]) for each in found)
    listed = settings.WEBHOOK_NETWORKS
    if allowed := [each for each in named if rules.may_reach(ip_address(each), listed)]:
        return allowed
    raise Unreachable(f"The host {rules.PRIVATE}.")


def _connect(target: rules.Target) -> socket.socket:
    """To the very address that was checked: a second look-up could give another."""
    addresses = _addresses(target)[:4]
    for address in addresses:
        with suppress(OSError):
            own = (address, target.port)
            return socket.create_connection(own, PATIENCE_SECONDS / len(addresses))
    raise Unreachable("The host refused the connection, or did not answer.")


@cache
def _trust(ca_file: str) -> ssl.SSLContext:
    """The system's authorities, and the operator's own."""
    context = ssl.create_default_context()
    if ca_file:
        context.load_verify_locations(ca_file)
    return context


def _cut_off(channel: socket.socket) -> None:
    with suppress(OSError):
        # Past the TLS layer, which another thread is using.
        socket.socket.shutdown(channel, socket.SHUT_RDWR)


def _exchange(target: rules.Target, body: bytes, headers: dict[str, str]) -> int:
    try:
        trust = _trust(settings.WEBHOOK_CA_FILE)
    except OSError:
        raise Unreachable("The CCP's DMP_WEBHOOK_CA_FILE cannot be read.") from None
    client = HTTPConnection(target.host, target.port)
    client.default_port, client.auto_open = 443, 0
    with _connect(target) as plain, closing(client):
        deadline = time.monotonic() + PATIENCE_SECONDS
        try:
            plain.settimeout(PATIENCE_SECONDS)
            client.sock = trust.wrap_socket(
                plain, server_hostname=target.host, do_handshake_on_connect=False
            )
            status = _ask(client, target.path, body, headers)
        except ssl.SSLCertVerificationError as error:
            cause = f"Its certificate is not trusted: {error.verify_message.removesuffix('.')}."
            raise Unreachable(cause) from None
        except (OSError, HTTPException):
            status = None
    if time.monotonic() >= deadline:
        raise Unreachable(f"No answer came within {PATIENCE_SECONDS:g} seconds.")
    if status is None:
        raise Unreachable("The connection broke off, or did not speak https.")
    return status


def _ask(client: HTTPConnection, path: str, body: bytes, headers: dict[str, str]) -> int:
    alarm = threading.Timer(PATIENCE_SECONDS, _cut_off, [client.sock])
    alarm.daemon = True
    alarm.start()
    try:
        cast(ssl.SSLSocket, client.sock).do_handshake()
        client.request("POST", path, body, headers)
        with client.getresponse() as answer:
            return answer.status
    finally:
        alarm.cancel()
