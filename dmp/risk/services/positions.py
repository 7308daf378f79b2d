"""A case's open book, in the form that the estimates take."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from django.db.models import F, FloatField, Q, QuerySet, Sum

from dmp.cases import access
from dmp.cases.models import CaseGroup, Position, Trade
from dmp.core.signatures import digest
from dmp.market.models import Instrument
from dmp.market.registries import slices_in
from dmp.members.models import Account
from dmp.risk.models import CurveSensitivity, ScenarioResult
from dmp.risk.rules.contracts import Positions
from dmp.risk.services.contracts import LISTED


def valued_singly() -> Q:
    """Positions whose contract may have more than sensitivities. The database sums the others."""
    with_results = ScenarioResult.objects.values("instrument")
    return Q(instrument__type__in=LISTED) | Q(instrument__in=with_results)


def summed_risk() -> Sum:
    """Of positions that are grouped by their sensitivities' factor."""
    return Sum(F("quantity") * F("instrument__sensitivities__value"), output_field=FloatField())


def _in_cluster(portfolio: CaseGroup, cluster: str) -> Q:
    if not cluster:
        return Q()
    hedges = access.cluster_hedges(portfolio, cluster)
    return Q(instrument__cluster=cluster) | Q(instrument__in=hedges)


def _held(portfolio: CaseGroup, cluster: str) -> QuerySet[Position]:
    held = access.positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    return held.filter(_in_cluster(portfolio, cluster))


def _open(portfolio: CaseGroup, cluster: str) -> QuerySet[Any]:
    return access.open_book(portfolio.case, portfolio.group).filter(_in_cluster(portfolio, cluster))


def net_quantities(portfolio: CaseGroup, cluster: str = "") -> dict[int, int]:
    """Of every open position, hedges included, by instrument."""
    return {id: int(net) for id, net in _open(portfolio, cluster).values_list("instrument", "net")}


def positions_digest(quantities: Mapping[int, int | Fraction]) -> str:
    return digest(
        [[id, str(net) if net % 1 else int(net)] for id, net in sorted(quantities.items())]
    )


def open_positions(portfolio: CaseGroup, cluster: str = "") -> Positions:
    """The whole open book, hedges included. Quick for a large one, since swaps come summed."""
    still_open, (by_curve, lapsed) = _open(portfolio, cluster), _by_curve(portfolio)
    on_a_curve = Q(
        instrument__type=Instrument.Type.SWAP,
        instrument__currency__in={factor[:3] for factor, _ in by_curve},
    )
    # An account's figures by curve stand for its swaps, whose results would count them twice.
    singly = valued_singly() & ~on_a_curve
    quantities = dict(still_open.filter(singly).values_list("instrument", "net"))
    rest = still_open.exclude(singly).exclude(instrument__type=Instrument.Type.REPO)
    unknown = rest.filter(instrument__sensitivities=None).exclude(on_a_curve)
    bare = unknown.count()
    lapsed_curves = [c for c in sorted(lapsed) if unknown.filter(instrument__currency=c).exists()]
    summed = _summed(_held(portfolio, cluster).exclude(singly), by_curve, cluster)
    # The count matters only beside positions that may have imported results.
    count = rest.count() - bare if quantities and summed else 0
    held = {id: int(net) for id, net in quantities.items()}
    return Positions(held, summed, count, bare, lapsed_curves)


def sensitivities(portfolio: CaseGroup, cluster: str = "") -> dict[str, float]:
    """The imported ones of the open book, hedges included."""
    return _summed(_held(portfolio, cluster), curve_sensitivities(portfolio), cluster)


def _summed(
    held: QuerySet[Position], by_curve: list[tuple[str, float]], cluster: str
) -> dict[str, float]:
    sums = held.values_list("instrument__sensitivities__factor").annotate(total=summed_risk())
    totals: dict[str, float] = defaultdict(
        float, {factor: total for factor, total in sums if factor}
    )
    for factor, value in by_curve:
        if not cluster or factor.startswith(cluster):
            totals[factor] += value
    return {factor: value for factor, value in sorted(totals.items()) if abs(value) > 1e-6}


def curve_sensitivities(portfolio: CaseGroup) -> list[tuple[str, float]]:
    """An account's figures count for the share of their currency's swaps that is unsold."""
    return _by_curve(portfolio)[0]


def _by_curve(portfolio: CaseGroup) -> tuple[list[tuple[str, float]], set[str]]:
    """Also the currencies whose figures no longer count."""
    if portfolio.group.takes != Instrument.Type.SWAP or portfolio.closed_at:
        return [], set()
    accounts = portfolio.case.accounts.liquidating()
    stored = CurveSensitivity.objects.filter(account__in=accounts.values("account"))
    if not (rows := list(stored.values_list("factor", "value"))):
        return [], set()
    sold = portfolio.trades.standing().exclude(kind__in=(Trade.Kind.HEDGE, Trade.Kind.SLICING))
    # A sale of several currencies' swaps is itself in the fund's.
    currencies = sold.filter(legs__instrument__type=Instrument.Type.SWAP).values_list(
        "legs__instrument__currency", flat=True
    )
    touched = set(currencies.order_by().distinct()) & {factor[:3] for factor, _ in rows}
    left = {currency: _share_unsold(portfolio, currency) for currency in touched}
    kept = [(factor, value * part) for factor, value in rows if (part := left.get(factor[:3], 1))]
    return kept, {currency for currency, part in left.items() if not part}


def _share_unsold(portfolio: CaseGroup, currency: str) -> float:
    """Selling slices leaves the same part of every trade, and selling a hedge leaves all. After
    any other sale, an account's figures say nothing about what is left."""
    swaps = _held(portfolio, "").filter(instrument__type="swap", instrument__currency=currency)
    net: Counter[int] = Counter()
    own: Counter[int] = Counter()
    for id, kind, quantity in swaps.values_list("instrument", "account__kind", "quantity"):
        net[id] += quantity
        own[id] += 0 if kind == Account.Kind.LIQUIDATION else quantity
    left = in_whole_trades(portfolio, net)
    # A slice is not among them.
    shares = {left[id] / quantity for id, quantity in own.items() if quantity and id in left}
    return float(shares.pop()) if len(shares) == 1 else 0


def in_whole_trades(portfolio: CaseGroup, quantities: Mapping[int, int]) -> dict[int, Fraction]:
    """With each slice counted as a part of the trade that it was cut from."""
    found = {id: Fraction(net) for id, net in quantities.items()}
    for id, whole, parts in reversed(slices_in.provider(portfolio.book)):
        if id in found:
            found[whole] = found.get(whole, 0) + found.pop(id) / parts
    return found


def holding_days(portfolio: CaseGroup) -> int:
    """Sensitivities by curve stand for swaps, whether or not the trades are loaded."""
    by_curve = curve_sensitivities(portfolio)
    return portfolio.group.holding_days if by_curve else portfolio.holding_days


def clusters(portfolio: CaseGroup) -> list[str]:
    currencies = {factor[:3] for factor, _ in curve_sensitivities(portfolio)}
    return sorted({*access.clusters(portfolio), *currencies})
