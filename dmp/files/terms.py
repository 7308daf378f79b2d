"""What the sender says of a file as a whole: its date, and whether it is a snapshot."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

from dmp.core.errors import Invalid, Problem
from dmp.core.words import counted
from dmp.tables.layout import Table, Type, optional

# The options that a kind of file may take, beside those of the reader.
DATED = ("as_of",)
SNAPSHOTS = ("as_of", "snapshot", "covers")
SKIPPING = ("skip_unknown",)
OPTIONS = (*SNAPSHOTS, *SKIPPING, "expected_rows")

AS_OF = optional("as_of", Type.DATE, only_if_present=True)


def as_option(value: object) -> str:
    """Options are stored as text, which is empty for one that is not set."""
    return "" if value is None or value is False else "true" if value is True else str(value)


@dataclass(frozen=True)
class Terms:
    as_of: date | None = None
    snapshot: bool = False
    # Members' codes and accounts' labels. With none, a snapshot covers the whole book.
    covers: tuple[str, ...] = ()
    skip_unknown: bool = False
    expected_rows: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, str], takes: Collection[str]) -> Self:
        given = {name: options[name] for name in OPTIONS if options.get(name)}
        if alien := [name for name in given if name not in (*takes, "expected_rows")]:
            raise Invalid(Problem(name, "does not apply to this kind of file") for name in alien)
        if "covers" in given and "snapshot" not in given:
            raise Invalid.at("covers", "applies only to a snapshot")
        codes = tuple(filter(None, map(str.strip, given.get("covers", "").split(","))))
        if "covers" in given and not codes:
            raise Invalid.at("covers", "names no member or account")
        if "snapshot" in given and not codes and (account := options.get("account")):
            codes = (account,)
        return cls(
            date.fromisoformat(given["as_of"]) if "as_of" in given else None,
            "snapshot" in given,
            codes,
            "skip_unknown" in given,
            int(given["expected_rows"]) if "expected_rows" in given else None,
        )

    def checked(self, table: Table, today: date) -> Self:
        """With the date that the file's own column gives."""
        days = sorted({self.as_of, *table.columns.get(AS_OF.name, ())} - {None})  # type: ignore[type-var]
        if len(days) > 1:
            raise Invalid.at("as_of", f"a file has one date, not both {days[0]} and {days[-1]}")
        day = days[0] if days else None
        if day is None and self.snapshot:
            raise Invalid.at("as_of", "a snapshot needs the date that it is as of")
        if day and day > today:
            raise Invalid.at("as_of", f"{day} has not come yet")
        if self.expected_rows not in (None, len(table)) and not table.problems:
            cause = f"the file has {counted(len(table), 'row')}, not {self.expected_rows:,}"
            raise Invalid.at("expected_rows", f"{cause}; it may have been cut off")
        return replace(self, as_of=day)
