"""The overview's last figures for a large case, kept in this process until the book changes.

Every open overview refetches itself at each bid, and each would read every position again.
Whatever is approved, stored or sent is worked out afresh.
"""

import threading
import time
from dataclasses import dataclass
from datetime import date

from dmp.cases import access
from dmp.cases.models import Case
from dmp.cases.registries import Cover
from dmp.cases.services.losses import GroupLoss
from dmp.cases.situation import Situation
from dmp.core.errors import Refused

LARGE = 10_000
# Time alone can change a figure, as when a capped period ends.
LONGEST_SECONDS = 60


@dataclass(frozen=True)
class Kept:
    # The day, the book's count of files, and the link of its last audited change.
    as_of: tuple[date, int, str | None]
    found_at: float
    losses: dict[int, GroupLoss]
    still_open: dict[int, list[int]]
    cover: Cover | Refused
    stale: list[str]


_kept: dict[int, Kept] = {}
# Pages that ask together wait for one answer.
_working = threading.Lock()


def situation(case: Case) -> Situation:
    if not access.positions(case)[LARGE:].exists():
        return Situation(case)
    with _working:
        # Read first, so that a change made meanwhile outdates what is kept.
        changes = case.book.events.exclude(link="").values_list("link", flat=True)
        as_of = (case.book.today(), case.book.files_loaded, changes.first())
        now = time.monotonic()
        for id in [id for id, each in _kept.items() if now - each.found_at > LONGEST_SECONDS]:
            del _kept[id]
        if (kept := _kept.get(case.pk)) and kept.as_of == as_of:
            found = Situation(case, dict(kept.losses), dict(kept.still_open))
            found.cover_or_refusal, found.stale = kept.cover, kept.stale
            return found
        losses: dict[int, GroupLoss] = {}
        still_open: dict[int, list[int]] = {}
        found = Situation(case, losses, still_open)
        _kept[case.pk] = Kept(as_of, now, losses, still_open, found.cover_or_refusal, found.stale)
        return found
