"""Bids that this server failed, kept until the database can take note of them.

Each is held in memory, and as an empty file whose name says it all. Such a file outlives the
process, and needs no room on a full disk. Nothing of a request's body is kept.
"""

import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from uuid import UUID

from django.conf import settings
from django.utils import timezone

from dmp.core.registry import Slot
from dmp.store.live import is_redraw
from dmp.users.sessions import stored_as

# The steps on the way to a bid. The id is an invitation's, or a pending bid's.
BID_STEP = re.compile(
    r"/invitations/(?:pending/)?([^/]+)/(?:batch/)?(?:enter|bids|withdraw|telephone|approve)/$"
)
# The desk holds the bid form, and a pending bid's page the way to approve it.
BID_PAGE = re.compile(r"^/invitations/(?:pending/|batches/)?([^/]+)/$")
# A batch's overview leads to its bid form, and has one address for every firm.
BATCH_PAGE = "/invitations/batches/"
MOST_KEPT = 50_000
UNREADY_SECONDS = 5
TIME_FORMAT = "%Y%m%dT%H%M%S.%f"


class Failure(NamedTuple):
    subject: UUID
    received_at: datetime
    failed_at: datetime
    # Only for a batch: the session, by the hash that it is stored under.
    session: str = ""

    @property
    def file(self) -> Path:
        both = self.received_at, self.failed_at
        times = (f"{each.astimezone(UTC):{TIME_FORMAT}}" for each in both)
        return _folder() / "_".join([str(self.subject), *times, self.session]).rstrip("_")

    @classmethod
    def of_file(cls, file: Path) -> "Failure":
        subject, first, second, *session = file.name.split("_")
        times = first, second
        received, failed = (datetime.strptime(f"{each}Z", f"{TIME_FORMAT}%z") for each in times)
        return cls(UUID(subject), received, failed, "".join(session))


def _folder() -> Path:
    return Path(settings.DATA_DIR) / "failed-bids"


def _only_looks(scope: dict[str, Any]) -> bool:
    """A program that reads its bids, or an open page that redraws itself, loses nothing."""
    return scope["method"] != "POST" and (is_redraw(scope) or scope["path"].startswith("/api/"))


def _subject(path: str) -> UUID | None:
    try:
        return UUID(step[1]) if (step := BID_STEP.search(path) or BID_PAGE.search(path)) else None
    except ValueError:
        return None


# Stores failures. It may be given one twice.
keeper = Slot[Callable[[list[Failure]], None]]()


class Failures:
    def __init__(self) -> None:
        self._held = set[Failure]()
        self._lock = threading.Lock()
        self._unready_until = 0.0

    def prepare(self) -> None:
        """Makes the folder at start-up, since that would fail on a full disk."""
        with suppress(OSError):
            _folder().mkdir(mode=0o700, exist_ok=True)

    def note(self, scope: dict[str, Any], status: int) -> None:
        """The path or the session names the firm, because the user may not have been looked up."""
        subject = _subject(scope["path"])
        if subject is None or not scope["credential"] or _only_looks(scope):
            return
        if status == 503:
            self._unready_until = time.monotonic() + UNREADY_SECONDS
        now = timezone.now()
        session = stored_as(scope["credential"]) if scope["path"].startswith(BATCH_PAGE) else ""
        failure = Failure(subject, scope.get("received_at", now), now, session)
        with self._lock:
            if len(self._held) < MOST_KEPT:
                self._held.add(failure)
                with suppress(OSError):
                    failure.file.touch()

    @property
    def turning_bids_away(self) -> bool:
        """True only briefly: a process that is not ready gets no bid that could clear it."""
        return time.monotonic() < self._unready_until

    def unstored(self) -> list[Failure]:
        """With those that other processes on this host have left."""
        with self._lock:
            found = set(self._held)
        for file in _folder().glob("*_*_*"):
            with suppress(ValueError):
                found.add(Failure.of_file(file))
        return sorted(found)

    def store(self) -> None:
        """Not inside a transaction, which might yet fail."""
        if not (found := self.unstored()):
            return
        keeper.provider(found)
        for each in found:
            with suppress(OSError):
                each.file.unlink()
        with self._lock:
            self._held.difference_update(found)


failures = Failures()
