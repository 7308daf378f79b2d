"""How an upper app learns that staff change a record, whether by import or in the admin."""

from collections.abc import Iterable
from typing import Any, ClassVar

from django.db.models import Model

from dmp.core.registry import Registry
from dmp.users.models import User


class Follower:
    """`before` is the stored record, or None for a new one. `after` holds the new values."""

    model: ClassVar[type[Model]]

    def describe(self, before: Any, after: Any) -> Iterable[str]:
        """What else the change does, for the approver. Runs before it is saved, and raises
        Refused to object."""
        return ()

    def follow(self, by: User | None, before: Any, after: Any) -> None:
        """Runs once the change is saved, in its transaction. A preview rolls that back."""


followers: Registry[Follower] = Registry()


def _following(changed: Model) -> list[Follower]:
    return [each for each in followers.values() if isinstance(changed, each.model)]


def consequences(before: Model | None, after: Model) -> list[str]:
    return [line for each in _following(after) for line in each.describe(before, after)]


def save_and_follow(by: User | None, before: Model | None, after: Model) -> None:
    after.save()
    for each in _following(after):
        each.follow(by, before, after)
