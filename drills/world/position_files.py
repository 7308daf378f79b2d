"""A defaulter whose book comes from files that the scenario names."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, get_args

from django.db.models import Exists, OuterRef

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.contracts import TERMS
from dmp.cases.models import Position
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.money import number_text
from dmp.core.words import counted
from dmp.files.loading import load, read
from dmp.market.models import Instrument, Price
from dmp.market.rules import contract_code
from dmp.store.bulk import insert
from dmp.tables.layout import Row, Table
from drills.rules.books import margin_on
from drills.rules.scenario import Default, FileKind
from drills.world import moves
from drills.world.copy import public_instruments
from drills.world.own_defaulter import OwnDefaulter

FIGURES = ("prices", "sensitivities")


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise Invalid(Problem(name, str(each)) for each in error.problems) from None


def tables(plan: Default, files: Mapping[str, bytes]) -> Iterator[tuple[str, Table]]:
    """By kind, in the order of import. No row may give a position to another firm."""
    if plan.files and not plan.files.keys() - set(FIGURES):
        raise Invalid.at("defaults.files", "name at least one file of positions or trades")
    accounts = ["HOUSE", *(f"C{number}" for number in range(1, len(plan.clients) + 1))]
    own = [f"{plan.name}/{code}" for code in accounts]
    for kind in (each for each in get_args(FileKind) if each in plan.files):
        if (name := plan.files[kind]) not in files:
            raise Invalid.at("defaults.files", f"{name} was not handed in with the scenario")
        with _naming(name):
            table = read(kind, files[name], {"account": own[0]})
            if table.problems or not len(table):
                raise Invalid(table.problems or [Problem("file", "has a header but no rows")])
            for row in () if kind in FIGURES else table:
                member, code = row["member"], row["account"]
                if (f"{member}/{code or 'HOUSE'}" if member else code or own[0]) not in own:
                    raise row.refuse("account", f"must be empty, or one of {', '.join(own)}")
        yield kind, table


def check_products(live: Book, plan: Default, files: Mapping[str, bytes]) -> None:
    known = {*live.products.values_list("code", flat=True)}
    known.update(live.instruments.exclude(group=None).values_list("product", flat=True).distinct())
    for kind, table in tables(plan, files):
        for row in table if kind == "positions" else ():
            if row["product"] not in known:
                with _naming(plan.files["positions"]):
                    raise row.refuse("product", f"{row['product']!r} is not one of the CCP's")


def _instrument(kind: str, row: Row) -> str:
    """The code under which it needs a price. Empty where only the import can tell."""
    if kind != "positions":
        return str(row["isin"]) if kind in ("bonds", "cash_market") else ""
    held = row["quantity"] if "quantity" in row else row["long"] - row["short"]
    is_flex = (row.get("instrument_type") or "").startswith("Flex")
    return contract_code(*(row[name] for name in TERMS)) if held and not is_flex else ""


def check_prices(live: Book, plan: Default, files: Mapping[str, bytes]) -> None:
    """So that the form says what would stop the build."""
    found = dict(tables(plan, files))
    if "prices" not in found and (trades := sorted(found.keys() & {"swaps", "repos"})):
        raise Invalid.at("defaults.files", f"{trades[0]} need a file of prices as well")
    priced = {*public_instruments(live).exclude(prices=None).values_list("code", flat=True)}
    given = {row["instrument"] for row in found.get("prices", ())}
    for kind, table in found.items():
        for row in table:
            if (code := _instrument(kind, row)) and code not in given and code not in priced:
                cause = f"row {row.number}: {code} has no price. Give it one in a file of prices"
                raise Invalid.at(plan.files[kind], cause)  # type: ignore[index]


@dataclass
class FiledDefaulter(OwnDefaulter):
    files: Mapping[str, bytes] = field(default_factory=dict)

    def hold(self) -> None:
        for kind, table in tables(self.plan, self.files):
            with _naming(self.plan.files[kind]):  # type: ignore[index]
                load(self.book, kind, table, {"account": self.house}, keep=True)
        own = self.book.members.get(code=self.code).accounts.all()
        held = Position.objects.filter(account__in=own).exclude(quantity=0)
        self._check(held.exclude(instrument__type=Instrument.Type.REPO))
        self._add_margins(held, self._close_at_latest_prices(held))

    def hold_for_client(self, account: str) -> None:
        """The files have given it whatever it holds."""

    def _check(self, held: Any) -> None:
        if not held.exists():
            raise Refused(f"The files give {self.code} no position.")
        priced = Exists(Price.objects.filter(instrument=OuterRef("instrument")))
        for lack, wanting in (
            ("a liquidation group", held.filter(instrument__group=None)),
            ("a price", held.exclude(priced)),
            ("an FX rate", held.exclude(instrument__currency__in=self.market.rates)),
        ):
            if first := wanting.first():
                raise Refused(
                    f"Without {lack}: {counted(wanting.count(), 'position')} of {self.code}, such "
                    f"as {first.instrument}. Mend the files, and start again."
                )

    def _close_at_latest_prices(self, held: Any) -> dict[int, float]:
        """The file's latest prices become the last close, whatever their dates."""
        stored = Price.objects.filter(instrument__in=held.values("instrument"))
        if "prices" in self.plan.files:
            latest = dict(stored.order_by("date").values_list("instrument", "value"))
            rows = [(id, self.eve, number_text(price)) for id, price in latest.items()]
            with writing(self.book):
                key = ["instrument_id", "date"]
                insert(Price, [*key, "value"], rows, unique=key)
                stored.filter(date__gt=self.eve).delete()
        return {
            id: float(v) for id, v in stored.order_by("date").values_list("instrument", "value")
        }

    def _add_margins(self, held: Any, prices: dict[int, float]) -> None:
        positions = list(held.select_related("account", "instrument__group"))
        risks = moves.unit_risks(self.book, {each.instrument_id for each in positions})
        net: dict[tuple[str, str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for each in positions:
            own = each.instrument
            worth = prices.get(own.pk, 0) * float(own.multiplier) / self.market.rates[own.currency]
            cluster = own.currency if own.type in Instrument.OTC else ""
            totals = net[each.account.label, own.group.code, cluster]
            risk = risks[own.pk] or moves.assumed_risk(own.type, own.currency, worth)
            for factor, value in risk.items():
                totals[factor] += each.quantity * value
        self.margins.update({key: margin_on(risk) for key, risk in net.items()})
