"""No stale form overwrites a newer value.

A form carries a mark of each stored value that it could overwrite. If one no longer matches when
the form comes back, it is refused. The marks are keyed, so they give no value away.
"""

from collections.abc import Mapping
from typing import Any

from django.utils.crypto import salted_hmac

from dmp.core.errors import Refused
from dmp.wording import text

FIELD = "values_seen"
MOST_NAMED = 5


class Stale(Refused):
    """What the form would overwrite is no longer what it was opened with."""


def _mark(*parts: Any) -> str:
    return salted_hmac(FIELD, repr(parts), algorithm="sha256").hexdigest()[:12]


def marks(stored: Mapping[str, Any]) -> str:
    """The first mark counts the values, so that even an empty list leaves one."""
    return " ".join([_mark(len(stored)), *(_mark(*each) for each in stored.items())])


def require_unchanged(seen: str, stored: Mapping[str, Any]) -> None:
    known = set(seen.split())
    if known == set(marks(stored).split()):
        return
    changed = [
        f"{label}: now {text(value) or 'empty'}."
        for label, value in stored.items()
        if _mark(label, value) not in known
    ]
    what = " ".join(changed[:MOST_NAMED]) or "An entry was removed."
    raise Stale(f"Nothing was done, because values have changed since you opened this form. {what}")
