"""A group's open book as the lot designer reads it: once, and quickly however large it is."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import chain
from typing import Any

from django.db.models.functions import Coalesce

from auctions.models import AuctionItem
from auctions.rules.lots.splits import OpenPosition, Traits, why_not_auctioned
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.market import quotes
from dmp.market.buckets import Buckets
from dmp.market.models import Instrument, Margining
from dmp.risk import services as risk
from dmp.risk.rules.by_position import PositionRisk
from dmp.risk.services.contracts import LISTED
from dmp.store.columns import among, in_chunks, json_list, json_text

# Upper bounds in months.
EXPIRIES, TENORS = (3, 12, 24), (24, 60, 120)
INFLATION = re.compile("ZCIS|INFLATION|HICP|CPI|RPI", re.IGNORECASE)
NO_HEDGE = frozenset[str]()


@dataclass(frozen=True)
class LotBook:
    positions: list[OpenPosition]
    risk: PositionRisk
    on_offer: list[int]
    # The other rows, by the reason.
    left_out: dict[str, list[int]]


def read(portfolio: CaseGroup) -> LotBook:
    quantities = dict(sorted(risk.net_quantities(portfolio).items()))
    positions = list(_positions(portfolio, quantities))
    listed, swaps = [], defaultdict(list)
    for row, each in enumerate(positions):
        if each.traits.type in LISTED:
            listed.append(row)
        elif each.traits.type == "swap":
            swaps[each.traits.currency].append(row)
    found = risk.position_risk(portfolio, quantities, listed, swaps)
    for row in listed:
        each = positions[row]
        name = found.simulation.contracts.listed[each.id].underlying
        positions[row] = each._replace(traits=each.traits._replace(underlying=name))
    taken, by_reason = _in_auctions(portfolio), defaultdict(list)
    for row, each in enumerate(positions):
        by_reason[taken.get(each.id) or why_not_auctioned(each)].append(row)
    return LotBook(positions, found, by_reason.pop("", []), dict(by_reason))


def _in_auctions(portfolio: CaseGroup) -> dict[int, str]:
    found: dict[int, str] = {}
    for auction in portfolio.auctions.under_way().filter(hedge=None):
        ids = AuctionItem.objects.filter(auction=auction).values_list("instrument", flat=True)
        found |= dict.fromkeys(ids, f"Already in {auction}.")
    return found


def _hedged(portfolio: CaseGroup) -> dict[int, frozenset[str]]:
    trades = portfolio.trades.hedges()
    legs = cases.legs_of(list(trades.values_list("pk", flat=True)))
    found: dict[int, frozenset[str]] = {}
    for id, cluster in legs.values_list("instrument", "trade__cluster").distinct():
        found[id] = found.get(id, NO_HEDGE) | {cluster}
    return found


def _rows(portfolio: CaseGroup, ids: list[int]) -> Iterator[tuple[Any, ...]]:
    """The last column holds all that many positions share."""
    day = Coalesce(json_text("terms", "terminationDate"), json_text("terms", "expiry"))
    shared = json_list(
        *("multiplier", "margining", "type", "cluster", "currency", "product", "split"),
        *(json_text("terms", key) for key in ("tradeType", "payLegIndex", "rcvLegIndex")),
    )
    price = quotes.latest_price(portfolio.book.today())
    rows = Instrument.objects.filter(pk__in=among(ids)).order_by("pk")
    return chain.from_iterable(in_chunks(rows.values_list("pk", "code", price, day, shared)))


def _positions(portfolio: CaseGroup, quantities: dict[int, int]) -> Iterator[OpenPosition]:
    today, hedged = portfolio.book.today(), _hedged(portfolio)
    expiries, tenors = Buckets(today, EXPIRIES), Buckets(today, TENORS)

    @cache
    def described(shared: str) -> tuple[Decimal, Buckets, dict[str, Traits]]:
        """The cash for a point of price, the buckets that apply, and the traits in each."""
        multiplier, margining, type, *rest = json.loads(shared)
        buckets = expiries if type in Instrument.LISTED else tenors
        traits = {name: _traits(name, type, *rest) for name in ("", *buckets.names)}
        return Decimal(0 if margining == Margining.FUTURES else multiplier), buckets, traits

    for id, code, price, day, shared in _rows(portfolio, list(quantities)):
        point, buckets, traits = described(shared)
        yield OpenPosition(
            id,
            code,
            quantities[id],
            traits[buckets.of(day) if day else ""],
            day or "",
            None if price is None else Decimal(price) * point,
            hedged.get(id, NO_HEDGE),
        )


def _traits(
    bucket: str,
    type: str,
    cluster: str,
    currency: str,
    product: str,
    split: str,
    trade_type: str | None,
    *indices: str | None,
) -> Traits:
    if type == Instrument.Type.SWAP:
        index = " against ".join(sorted(set(filter(None, indices))))
        is_inflation = INFLATION.search(f"{trade_type} {index}")
        kind = "inflation" if is_inflation else "interest rate"
        return Traits(type, cluster, currency, kind, index, bucket)
    if type == Instrument.Type.NDF:
        return Traits(type, cluster, currency, "", currency, bucket)
    return Traits(type, cluster, currency, cluster or split, product, bucket)
