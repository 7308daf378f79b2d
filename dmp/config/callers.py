"""Who is calling, as far as can be told before Django sees the request, and how often."""

import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

from channels.db import database_sync_to_async
from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.http.cookie import parse_cookie
from django.utils import timezone

from dmp.users.models import ApiToken
from dmp.users.sessions import SessionStore
from dmp.users.tokens import bearer_secret, fingerprint

MOST_REMEMBERED = 100_000


@dataclass(frozen=True)
class Caller:
    address: str
    # A token or a session's key, as claimed. Empty if there is neither.
    credential: str

    @classmethod
    def of(cls, scope: dict[str, Any], headers: dict[bytes, bytes]) -> "Caller":
        credential = bearer_secret(headers.get(b"authorization", b"").decode("latin-1"))
        if credential is None:
            cookies = parse_cookie(headers.get(b"cookie", b"").decode("latin-1"))
            credential = cookies.get(settings.SESSION_COOKIE_NAME, "")
        return cls((scope.get("client") or [""])[0], credential)

    @database_sync_to_async
    def is_signed_in(self) -> bool:
        tokens = ApiToken.objects.filter(expires_at__gt=timezone.now())
        if tokens.filter(digest=fingerprint(self.credential)).exists():
            return True
        return SESSION_KEY in SessionStore(self.credential)


class RateLimit:
    """A credential earns an allowance of its own by proving valid. Until then its requests count
    against its address, so inventing credentials gains nothing, and harms nobody signed in."""

    def __init__(self) -> None:
        self._minute = 0
        self._counts = Counter[tuple[str, str]]()
        # A dict for its order: the oldest is forgotten first.
        self._proven: dict[str, None] = {}

    def admits(self, caller: Caller) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute = minute
            self._counts.clear()
        if self._is_on_trial(caller):
            return self._counts["unproven", caller.address] < settings.REQUESTS_PER_MINUTE
        key = ("proven", caller.credential) if caller.credential else ("anonymous", caller.address)
        self._counts[key] += 1
        return self._counts[key] <= settings.REQUESTS_PER_MINUTE

    def _is_on_trial(self, caller: Caller) -> bool:
        return bool(caller.credential) and caller.credential not in self._proven

    def answered(self, caller: Caller, proved: str | None) -> None:
        """Counted only now, because a thousand firms may send their first request together."""
        if not self._is_on_trial(caller):
            return
        if proved != caller.credential:
            self._counts["unproven", caller.address] += 1
            return
        self._proven[caller.credential] = None
        self._counts["proven", caller.credential] += 1
        if len(self._proven) > MOST_REMEMBERED:
            del self._proven[next(iter(self._proven))]
