"""The people in a users file. One user name is one person, however many rows it has."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from dmp.files.kinds import Load
from dmp.tables.layout import Row
from dmp.users.models import User

DETAILS = ("name", "email", "kind", "is_active")


def _differ(one: Any, other: Any) -> bool:
    return str(one).casefold() != str(other).casefold()


class People:
    def __init__(self, load: Load) -> None:
        self.load = load
        self.saved: dict[str, User] = {}
        # By user name: the first row that states each detail, and the firms that its rows name.
        self._sources: dict[str, dict[str, Row]] = defaultdict(dict)
        self._firms: dict[str, set[str]] = defaultdict(set)
        for row in load.table:
            for detail in self._stated(row):
                self._sources[row["username"]].setdefault(detail, row)
            if row["member"]:
                self._firms[row["username"]].add(row["member"])

    def _stated(self, row: Row) -> Iterator[str]:
        for detail in DETAILS:
            if row.get(detail) not in (None, "") and not self.load.table.leaves_open(row, detail):
                yield detail

    def save(self, row: Row) -> User:
        username = row["username"]
        sources = self._sources[username]
        for detail in self._stated(row):
            if _differ(row[detail], (first := sources[detail])[detail]):
                raise row.refuse(
                    detail,
                    f"differs from row {first.number}, which has the same user name. Give each "
                    "person a user name of their own, or make the rows agree",
                )
        if username not in self.saved:
            details = {detail: source[detail] for detail, source in sources.items()}
            self._check_same_person(row, details)
            # Through the row that states the kind: in a row that leaves it empty, it is not saved.
            self.saved[username] = self.load.save(
                sources.get("kind", row), User, {"username": username}, **details
            )
        return self.saved[username]

    def _check_same_person(self, row: Row, details: dict[str, Any]) -> None:
        """Another name or address, and only at other firms, is another person."""
        username = row["username"]
        if (user := User.objects.filter(username=username).first()) is None:
            return
        roles = user.roles.filter(member__book=self.load.book)
        present = set(roles.values_list("member__code", flat=True))
        firms = self._firms[username]
        if not (present and firms and present.isdisjoint(firms)):
            return
        for detail in ("name", "email"):
            if (stored := getattr(user, detail)) and _differ(details.get(detail, stored), stored):
                raise row.refuse(
                    "username",
                    f"{username!r} is the user name of {stored} at {', '.join(sorted(present))}. "
                    "Give another person another user name. If it is the same person, correct "
                    "the details first, in a row for a present role",
                )
