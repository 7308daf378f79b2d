"""A disclosure's default funds: which rows are funds, and which figures belong to each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from textwrap import shorten
from typing import NamedTuple

from dmp.core.documents import Json, parse
from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text, to_decimal
from dmp.tables.layout import plain
from drills.rules.disclosures.entries import Entry, Level, entries_in
from drills.rules.disclosures.spellings import period_end, quarter_of, text_of
from drills.rules.disclosures.template import (
    CONTRIBUTIONS,
    ESSENTIAL,
    ITEMS,
    MEMBER_COUNTS,
    OWN_CAPITAL,
    Fund,
    Item,
    Kind,
)

MOST_FUNDS = 100
TOO_MANY = f"has over {MOST_FUNDS} default funds"
# Of funds, their clearing services and totals, in all quarters.
MOST_NAMES = 5 * MOST_FUNDS
SHARE_PLACES = 6
# Two amounts this close are the same one, rounded.
ALIKE = Decimal("0.01")
# Where a fund has none of these, its clearing services' amounts add up to it.
ADDITIVE = {"initial_margin", "commitments", "replenishment_commitments", *OWN_CAPITAL}
NO_FUND = (
    "states no default fund: no sheet has a figure under reference 4.1.4 or 4.1.5. Is it a "
    "CPMI-IOSCO quantitative disclosure, with its aggregated data file?"
)


class Reading(NamedTuple):
    funds: list[Fund]
    # In sentences: what was left out, or taken from elsewhere.
    remarks: list[str]


def read_disclosure(data: bytes, options: Mapping[str, str] | None = None) -> Reading:
    """`options` may give the `quarter`, the `decimal` mark and the order of `dates`."""
    options, remarks = options or {}, list[str]()
    entries = entries_in(data, options, remarks)
    heads = _fund_rows(entries, options.get("quarter", ""), remarks)
    if len(heads) > MOST_FUNDS:
        raise Invalid.at("file", TOO_MANY)
    # In a file of one quarter, a sheet's date may be left over from the last one.
    dated = len({each.quarter for each in entries if each.reference in CONTRIBUTIONS}) > 1
    funds = [
        _FundReader(head, heads, remarks).fund(
            [each for each in entries if not dated or each.quarter in (head.quarter, "")]
        )
        for head in heads
    ]
    return Reading(funds, list(dict.fromkeys(remarks)))


def _fund_rows(entries: Sequence[Entry], quarter: str, remarks: list[str]) -> list[Entry]:
    """One entry for each fund, from its latest quarter or the chosen one."""
    paid: dict[str, dict[tuple[str, bool, str], Entry]] = defaultdict(dict)
    for each in entries:
        if each.reference in CONTRIBUTIONS and each.value:
            key = plain(each.name), each.level is Level.CCP, each.currency
            paid[each.quarter].setdefault(key, each)
    if not paid:
        raise Invalid.at("file", NO_FUND)
    if len({key for own in paid.values() for key in own}) > MOST_NAMES:
        raise Invalid.at("file", TOO_MANY)
    known = ", ".join(sorted(filter(None, paid))) or "none, as it has no dates"
    chosen = _quarter(quarter) if quarter else max(paid)
    if chosen not in paid:
        raise Invalid.at("quarter", f"must be one of the file's: {known}")
    funds = _without_totals(list(paid[chosen].values()), remarks)
    if len(paid) > 1 and not quarter:
        remarks.append(f"The file has the quarters {known}. Each fund's latest was read.")
        for earlier in sorted(paid, reverse=True)[1:]:
            names = {plain(each.name) for each in funds}
            others = _without_totals(list(paid[earlier].values()), [])
            funds += [e for e in others if plain(e.name) not in names and e.level is not Level.CCP]
    return _with_unfunded(funds, entries)


def _quarter(text: str) -> str:
    if (day := period_end(text, "dmy")) is None:
        raise Invalid.at("quarter", f"{text[:60]!r} is not a quarter, such as 2018Q2")
    return quarter_of(day)


def _without_totals(rows: list[Entry], remarks: list[str]) -> list[Entry]:
    by_level = {level: [each for each in rows if each.level is level] for level in Level}
    funds = [each for each in rows if each.level is not Level.CCP]
    if by_level[Level.FUND] and _alike(_sum(by_level[Level.FUND]), _sum(by_level[Level.SERVICE])):
        funds = by_level[Level.FUND]
        remarks.append("The clearing services' contributions are parts of the funds' own.")
    for total in by_level[Level.CCP] if funds else ():
        remark = f"{total.name or 'One row'} is the CCP's total, and no fund."
        if {each.currency for each in funds} == {total.currency} and not _alike(
            _sum(funds), _sum([total])
        ):
            sums = (number_text(_sum(each), grouped=True) for each in ([total], funds))
            remark += " It says {}, but the funds add up to {}.".format(*sums)
        remarks.append(remark)
    return funds or rows


def _with_unfunded(funds: list[Entry], entries: Sequence[Entry]) -> list[Entry]:
    """Beside other funds, one may have own capital and no contributions to show."""
    found = {(plain(each.name), each.currency): each for each in funds}
    names = {name for name, _ in found}
    kinds = {(each.level, each.quarter) for each in funds if each.level is not Level.CCP}
    for each in entries:
        is_capital = each.reference in ESSENTIAL and each.value
        if is_capital and (each.level, each.quarter) in kinds and plain(each.name) not in names:
            found.setdefault((plain(each.name), each.currency), each)
    return sorted(found.values(), key=lambda each: each.cell.row)


def _sum(entries: Sequence[Entry]) -> Decimal:
    return sum((each.value for each in entries if each.value), Decimal(0))


def _alike(one: Decimal, other: Decimal) -> bool:
    return abs(one - other) <= ALIKE * one


@dataclass
class _FundReader:
    """One fund's figures: its own, else its clearing services', else the whole CCP's."""

    head: Entry
    heads: Sequence[Entry]
    remarks: list[str]

    @property
    def name(self) -> str:
        return self.head.name or "Default fund"

    def fund(self, entries: Sequence[Entry]) -> Fund:
        if not self.head.currency:
            raise self.head.cell.refuse("has no currency; add a column Currency")
        if not self.head.date and (text := self.head.cell.labels.get("date")):
            self.remarks.append(f"{self.name}: {text[:60]!r} was not read as a date.")
        own, whole, parts = list[Entry](), list[Entry](), defaultdict(list)
        # A total may bear the name of a fund.
        has_total = self.head.level is not Level.CCP and any(
            each.level is Level.CCP and each.reference in CONTRIBUTIONS and each.value
            for each in entries
        )
        for each in entries:
            is_total = each.level is Level.CCP
            if plain(each.name) == plain(self.head.name) and not (is_total and has_total):
                own.append(each)
            elif is_total:
                whole.append(each)
            elif self._covers(each):
                parts[plain(each.name)].append(each)
        figures: Json = {"fund": self.name, "currency": self.head.currency, "date": self.head.date}
        by_funds = {each.reference for each in entries if each.value and each.level != Level.CCP}
        for field in ITEMS:
            if (value := self._value(field, own)) is None:
                value = self._from_elsewhere(field, whole, list(parts.values()), by_funds)
            figures[field] = self._rounded(ITEMS[field], value)
        return parse(Fund, figures, under=self.name)

    def _covers(self, service: Entry) -> bool:
        """A service belongs to the only fund, or to the one whose name starts its own."""
        names = {plain(each.name) for each in self.heads}
        fitting = [name for name in names if plain(service.name).startswith(name)]
        return len(names) == 1 or max(fitting, key=len, default=None) == plain(self.head.name)

    def _from_elsewhere(
        self, field: str, whole: list[Entry], parts: list[list[Entry]], by_funds: set[str]
    ) -> Decimal | None:
        """`by_funds` are the references under which any fund or service has a figure."""
        title, is_only = ITEMS[field].title.lower(), len(self.heads) == 1
        if field == "contributions":
            return None
        if is_only and (value := self._value(field, whole)) is not None:
            return value
        values = [value for each in parts if (value := self._value(field, each)) is not None]
        if values and (field in ADDITIVE or len(parts) == 1):
            self.remarks.append(f"{self.name}: {title} is that of its clearing services.")
            return sum(values, Decimal(0))
        is_common = field in OWN_CAPITAL and ITEMS[field].references[0] not in by_funds
        if is_common and (value := self._value(field, whole)):
            self.remarks.append(f"{self.name}: {title} is the whole CCP's, for all its funds.")
            return value
        return None

    def _value(self, field: str, entries: Sequence[Entry]) -> Decimal | None:
        if field == "members":
            ways = ([self._rows(field, own, entries) for own in way] for way in MEMBER_COUNTS)
            counts = (sum(max(rows.values()) for rows in way if rows) for way in ways)
            return next((Decimal(count) for count in counts if count), None)
        item = ITEMS[field]
        for reference in item.references:
            rows = self._rows(field, reference, entries)
            value = next((rows[name] for name in item.rows if name in rows), None)
            if field == "initial_margin" and not value and rows:
                value = sum(_without_subtotals(rows), Decimal(0))
            # A share of 0 marks the column for the other size of membership.
            if value or (value is not None and item.kind is not Kind.SHARE):
                return value
        return None

    def _rows(self, field: str, reference: str, entries: Sequence[Entry]) -> dict[str, Decimal]:
        """By description. Of several dates, the latest counts."""
        found = [each for each in entries if each.reference == reference]
        usable = [each for each in found if self._is_usable(each, field)]
        latest = max((each.date for each in usable if each.date), default=None)
        rows: dict[str, Entry] = {}
        for each in (each for each in usable if each.date in (latest, None)):
            first = rows.setdefault(each.row if ITEMS[field].rows != ("",) else "", each)
            if first.value == each.value:
                continue
            cause = f"gives {self.name} another figure than row {first.cell.row} does"
            if reference in ESSENTIAL:
                raise each.cell.refuse(cause)
            self.remarks.append(f"Left out: {each.cell.problem(cause)}.")
            return {}
        return {name: each.value for name, each in rows.items() if each.value is not None}

    def _is_usable(self, entry: Entry, field: str) -> bool:
        said = f"{self.name}: {entry.reference}"
        if entry.value is None:
            text = text_of(entry.cell.content)
            self.remarks.append(f"{said} is no figure: {shorten(text, 60, placeholder='…')!r}.")
        elif entry.currency not in ("", self.head.currency):
            if entry.value and not any(self._is_twin(each, entry) for each in self.heads):
                self.remarks.append(
                    f"{said} is in {entry.currency}, not {self.head.currency}, and was left out."
                )
        elif ITEMS[field].kind is Kind.SHARE and entry.value > 1:
            self.remarks.append(f"{said} is above 100%, and was left out.")
        else:
            return True
        return False

    @staticmethod
    def _is_twin(head: Entry, entry: Entry) -> bool:
        return (plain(head.name), head.currency) == (plain(entry.name), entry.currency)

    def _rounded(self, item: Item, value: Decimal | None) -> Decimal | None:
        if value is None:
            return None
        if item.kind is Kind.AMOUNT:
            return Money.rounded(value, self.head.currency).amount
        places = SHARE_PLACES if item.kind is Kind.SHARE else 0
        return Decimal(number_text(to_decimal(value, places)))


def _without_subtotals(rows: Mapping[str, Decimal]) -> Iterator[Decimal]:
    """`client` is the sum of `client gross` and `client net`, where those are given too."""
    for name, amount in rows.items():
        if not any(other.startswith(f"{name} ") for other in rows):
            yield amount
