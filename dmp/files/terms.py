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
# Release 0.1.0 passed over that column, so it can stop a file only where the sender has used
# something newer: a page, v2, a limited token or one of the options above.
STRICT = {"strict": "true"}
DATES_UNREAD = "The as_of column could not be read, so the figures count as of the day sent."


def is_strict(options: Mapping[str, str]) -> bool:
    return any(options.get(name) for name in (*STRICT, *OPTIONS))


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
    strict: bool = False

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
            is_strict(options),
        )

    def checked(self, table: Table, today: date, warnings: list[str]) -> Self:
        """With the date that the file's own column gives."""
        days = sorted(filter(None, {self.as_of, *table.columns.get(AS_OF.name, ())}))
        if self.snapshot and not days:
            raise Invalid.at("as_of", "a snapshot needs the date that it is as of")
        day = min(days[0], today) if days else None
        cause = ""
        if len(days) > 1:
            cause = f"a file has one date, not both {days[0]} and {days[-1]}"
        elif days and days[0] > today:
            cause = f"{days[0]} has not come yet"
        if cause and self.strict:
            raise Invalid.at("as_of", cause)
        if cause:
            warnings.append(f"Check the as_of column: {cause}. The figures count as of {day}.")
        if self.expected_rows not in (None, len(table)) and not table.problems:
            cause = f"the file has {counted(len(table), 'row')}, not {self.expected_rows:,}"
            raise Invalid.at("expected_rows", f"{cause}; it may have been cut off")
        return replace(self, as_of=day)
