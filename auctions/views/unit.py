"""The unit as a trader reads it: its positions, its risk and its margin."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from django.db.models import F
from django.http import QueryDict

from auctions import unit_files
from auctions.models import Auction
from auctions.rules.unit_risk import UnitRisk
from auctions.services import outlook
from auctions.views.terms import items_table
from dmp.cases.rules.swaps import FIXED, Leg, Swap
from dmp.core.documents import Json
from dmp.core.money import Money, number_text
from dmp.market.models import Instrument
from dmp.risk.views.profile import volatility_heading
from dmp.web.blocks import Block, Table, Working
from dmp.web.layout import Columns, Drawn, Undrawn
from dmp.web.values import Link, Price

ROWS = 10
BAR_AXIS, BAR_WIDTH, BAR_STEP = 150, 105, 20
GREEKS = ("delta", "gamma", "vega", "theta")


@dataclass
class Files(Block):
    template = "auctions/desk_files.html"
    links: list[Link]


@dataclass
class TenorBars(Block):
    """The ladder's shape, over all its curves. The table beside it has the figures."""

    template = "auctions/desk_bars.html"
    risk: UnitRisk

    def context(self, query: QueryDict) -> Json:
        totals = [(tenor, sum(row)) for tenor, row in self.risk.ladder]
        largest = max(abs(total) for _, total in totals) or 1
        bars = []
        for at, (tenor, total) in enumerate(totals):
            width = max(round(BAR_WIDTH * abs(total) / largest), 1)
            left = BAR_AXIS - width * (total < 0)
            bars.append({"tenor": tenor, "x": left, "y": at * BAR_STEP, "width": width})
        return {"bars": bars, "axis": BAR_AXIS, "height": len(bars) * BAR_STEP}


def shown_positions(auction: Auction) -> Iterator[Block]:
    return position_tables(auction, auction.shown_sign, "unit", "One unit, as bidders see it")


def position_tables(auction: Auction, multiple: int, key: str, title: str) -> Iterator[Block]:
    items, parts = unit_files.items(auction, multiple), unit_files.parts_held(auction)
    yield Undrawn(items_table(items, f"{key}|{title}"))
    items = items.annotate(multiplier=F("instrument__multiplier"))
    is_swap = {"instrument__type__in": Instrument.OTC}
    if "swaps" in parts:
        swaps = items.filter(**is_swap).annotate(terms=F("instrument__terms"))
        named = f"{key}_swaps|{title}" + ": swaps" * (len(parts) > 1)
        yield Table(named, swaps, SWAP_COLUMNS, ["instrument__code"], page_rows=ROWS)
    if parts != ["swaps"]:
        rest = items.exclude(**is_swap)
        yield Drawn(Table(f"{key}|{title}", rest, COLUMNS, ["instrument__code"], page_rows=ROWS))


def _swap(item: Json) -> Swap:
    """As whoever takes the unit holds it."""
    if "swap" not in item:
        item["swap"] = Swap.from_terms(item["terms"]).times(item["shown"])
    return Swap._make(item["swap"])


def _main_leg(swap: Swap) -> Leg:
    return next((leg for leg in swap.legs if leg.type == FIXED), swap.pay)


def direction(swap: Swap) -> str:
    if swap.is_ndf:
        sold, bought = (leg.currency or swap.currency for leg in swap.legs)
        return f"Buy {bought}, sell {sold}"
    paid, received = (
        "fixed" if leg.type == FIXED else leg.floating_index or "floating" for leg in swap.legs
    )
    if received == "fixed" != paid:
        return f"Receive fixed, pay {paid}"
    return f"Pay {paid}, receive {received}"


def notional(swap: Swap) -> Money | None:
    """That of its first period, where it varies."""
    for leg in (_main_leg(swap), *swap.legs):
        if leg.notional is not None:
            return Money.rounded(leg.notional, leg.currency or swap.currency)
    return None


def rate(swap: Swap) -> str:
    leg = _main_leg(swap)
    if swap.is_ndf:
        return number_text(swap.exchange_rate) if swap.exchange_rate else ""
    if leg.type == FIXED:
        said = "Lump sum" if leg.rate is None else f"{number_text(leg.rate)}%"
    else:
        said = " against ".join(f"{number_text(each.rate or 0)} bp" for each in swap.legs)
    return said + ", then by schedule" * any(each.later_periods for each in swap.legs)


def _value(item: Json) -> Money:
    value: Decimal = item["mark"] * item["multiplier"] * item["shown"]
    return Money.rounded(value, item["currency"])


SWAP_COLUMNS: dict[str, Any] = {
    "Trade": "code",
    "Direction": lambda item: direction(_swap(item)),
    "Notional": lambda item: notional(_swap(item)),
    "Rate": lambda item: rate(_swap(item)),
    "Maturity": lambda item: _swap(item).termination,
    "Value": _value,
}
COLUMNS: dict[str, Any] = {
    "Instrument": "code",
    "Side": lambda item: "Long" if item["shown"] > 0 else "Short",
    "Quantity": "shown",
    "Settlement price": lambda item: Price(item["mark"]),
    "Multiplier": "multiplier",
    "Currency": "currency",
}


def estimated_margins(auction: Auction, risk: UnitRisk | None) -> Json:
    amounts = {
        "Estimated margin of the unit": risk and risk.margin,
        "Estimated margin of its opposite": risk and risk.opposite_margin,
    }
    return {k: auction.book.money(v) for k, v in amounts.items() if isinstance(v, Decimal)}


def margin_facts(auction: Auction, risk: UnitRisk | None) -> Json:
    return {
        "Margin of the unit": outlook.stated_margin(auction),
        "Grading scale": outlook.grading_scale(auction),
        **estimated_margins(auction, risk),
    }


def risk_blocks(auction: Auction, risk: UnitRisk | None) -> Iterator[Block]:
    if risk is None:
        return
    currency = auction.book.currency
    if risk.limits:
        yield Working(risk.limits, "What the risk figures miss", open=True)
    if risk.ladder:
        title = f"tenor_ladder|Tenor ladder: {currency} gained on a rise of a basis point"
        table = Table(title, _ladder_rows(risk))
        yield Columns(table, TenorBars(risk), wide="first") if len(risk.ladder) > 1 else table
    if risk.factors:
        title = f"other_factors|Other risk: {currency} gained on a rise of 1%"
        yield Table(title, [{"Factor": name, "Profit": value} for name, value in risk.factors])
    if risk.greeks:
        title = f"greeks|Greeks: {currency} for 1% of price, a point of volatility and a day"
        yield Table(title, _greek_rows(risk), page_rows=2 * ROWS)
    if risk.grid:
        title = f"grid|Price and volatility: {currency} gained if every underlying moves alike"
        yield Table(title, _grid_rows(risk))


def _ladder_rows(risk: UnitRisk) -> list[Json]:
    totals = [sum(column) for column in zip(*(row for _, row in risk.ladder), strict=True)]
    rows = [*risk.ladder, ("Total", totals)]
    return [{"Tenor": tenor, **dict(zip(risk.curves, row, strict=True))} for tenor, row in rows]


def _greek_rows(risk: UnitRisk) -> list[Json]:
    lines = [(each.underlying, each.expiry, [each]) for each in risk.greeks]
    total = [("Total", None, risk.greeks)] if len(lines) > 1 else []
    return [
        {"Underlying": underlying, "Expiry": expiry}
        | {name.capitalize(): sum(getattr(each, name) for each in parts) for name in GREEKS}
        for underlying, expiry, parts in [*lines, *total]
    ]


def _grid_rows(risk: UnitRisk) -> list[Json]:
    columns = [volatility_heading(size) for size in risk.volatility_moves]
    return [
        {"Price": f"{move:+.0%}" if move else "Unchanged", **dict(zip(columns, row, strict=True))}
        for move, row in risk.grid
    ]
