"""The overview's last figures for a large case, kept until the book changes.

Every open overview refetches itself at each bid, and each would read every position again.
Whatever is approved, stored or sent is worked out afresh.
"""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version

from django.core.cache import caches
from django.db import transaction

from dmp.approvals.proposals import Proposal
from dmp.cases import access
from dmp.cases.models import Case
from dmp.cases.registries import Cover
from dmp.cases.services.in_bulk import Settled
from dmp.cases.services.losses import GroupLoss
from dmp.cases.situation import Situation
from dmp.core.errors import Refused

LARGE = 10_000
# Bounds the harm of a change that left no audit entry, as one made in the database itself.
LONGEST_SECONDS = 3600
CACHE = "figures"

# The day, the book's count of files, and the link of its last audited change.
AsOf = tuple[date, int, str | None]


@dataclass(frozen=True)
class Kept:
    as_of: AsOf
    found_at: float
    losses: dict[int, GroupLoss]
    still_open: dict[int, list[int]]
    cover: Cover | Refused
    stale: list[str]


# Pages that ask together wait for one answer.
_working = threading.Lock()


def situation(case: Case) -> Situation:
    if not _is_large(case):
        return Situation(case)
    with _working:
        # Read first, so that a change made meanwhile outdates what is kept.
        as_of = _as_of(case)
        if (kept := _kept(case)) and kept.as_of == as_of:
            found = Situation(case, kept.losses, kept.still_open)
            found.cover_or_refusal, found.stale = kept.cover, kept.stale
            return found
        return _work_out(case, as_of)


@dataclass
class Trading(Proposal):
    """A step that reads the case's loss for its approver, and then only trades. Every overview
    will ask for the new figures, and by then half of the reading is done."""

    @cached_property
    def settled(self) -> dict[int, Settled]:
        """For `losses.unchanging` to fill."""
        return {}

    def keep_figures(self, case: Case) -> None:
        """Comes after the step's last audit entry."""
        if not (self.settled and _is_large(case)):
            return
        own = Case.objects.select_related("book").get(pk=case.pk)
        own.known_settled, as_of = self.settled, _as_of(own)

        def keep() -> None:
            with _working:
                _work_out(own, as_of)

        transaction.on_commit(keep, robust=True)


def _is_large(case: Case) -> bool:
    return access.positions(case)[LARGE:].exists()


def _as_of(case: Case) -> AsOf:
    changes = case.book.events.exclude(link="").values_list("link", flat=True)
    return case.book.today(), case.book.files_loaded, changes.first()


def _key(case: Case) -> str:
    """Another release may keep figures of another shape."""
    return f"{_release()}-{case.pk}"


@cache
def _release() -> str:
    with suppress(PackageNotFoundError):
        return version("ccp-default-management")
    return "source"


def _kept(case: Case) -> Kept | None:
    try:
        kept: Kept | None = caches[CACHE].get(_key(case))
    # Whatever is wrong with the file, the figures can be worked out again.
    except Exception:
        return None
    return kept if kept and time.time() - kept.found_at < LONGEST_SECONDS else None


def _work_out(case: Case, as_of: AsOf) -> Situation:
    losses: dict[int, GroupLoss] = {}
    still_open: dict[int, list[int]] = {}
    found = Situation(case, losses, still_open)
    kept = Kept(as_of, time.time(), losses, still_open, found.cover_or_refusal, found.stale)
    with suppress(OSError):
        caches[CACHE].set(_key(case), kept, timeout=None)
    return found
