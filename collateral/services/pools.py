"""Valuation in dictionaries, as release 0.1.0 offered it. `valuing` does the work."""

from collections.abc import Iterable
from decimal import Decimal

from collateral.calculations import collateral as calculate
from collateral.models import Holding
from collateral.rules.document import Holding as Entry
from collateral.rules.result import PoolValue
from collateral.services.valuing import (
    PoolValuer,
    holdings,
    known_sum,
    margin_requirements,
    member_value,
    value_after,
)
from dmp.core.documents import Json, parse
from dmp.members.models import Member

__all__ = ["Valuer", "holdings", "known_sum", "margin_requirements", "own_report", "report_after"]


def _report(value: PoolValue) -> Json:
    return value.as_json() | {"missing": value.gaps}


def _parsed(entries: Iterable[Json]) -> list[Entry]:
    return [parse(Entry, entry) for entry in entries]


class Valuer(PoolValuer):
    def entry(self, holding: Holding, quantity: Decimal | None = None) -> Json:
        return self.entry_of(holding, quantity).model_dump(exclude_unset=True)

    def own_entries(self, member: Member) -> list[Json]:
        return [entry.model_dump(exclude_unset=True) for entry in self.entries_of(member)]

    def requirements(self, member: Member | None) -> Json:
        return self.required_of(member)._asdict()

    def document(self, entries: list[Json], member: Member | None, scope: str = "member") -> Json:
        head = self.pool([], member).model_dump(exclude_unset=True)
        return head | {"scope": scope, "holdings": entries}

    def value(self, entries: list[Json], member: Member | None, scope: str = "member") -> Json:
        return calculate(self.document(entries, member, scope))

    def report(self, entries: Iterable[Json], member: Member) -> Json:
        return _report(self.of_member(_parsed(entries), member))

    def report_on_all(self, entries: Iterable[Json]) -> Json:
        return _report(self.of_all_members(_parsed(entries)))


def own_report(member: Member, rulebook: str = "") -> Json:
    return _report(member_value(member, rulebook))


def report_after(change: Holding) -> Json:
    return _report(value_after(change))
