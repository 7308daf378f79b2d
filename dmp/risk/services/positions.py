"""A case's open book, in the form that the estimates take."""

from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any

from django.db.models import F, FloatField, Q, QuerySet, Sum

from dmp.cases import access
from dmp.cases.models import CaseAccount, CaseGroup, Position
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


def positions_digest(quantities: dict[int, int]) -> str:
    return digest(sorted([id, net] for id, net in quantities.items()))


def open_positions(portfolio: CaseGroup, cluster: str = "") -> Positions:
    """The whole open book, hedges included. Quick for a large one, since swaps come summed."""
    still_open, by_curve = _open(portfolio, cluster), curve_sensitivities(portfolio)
    on_a_curve = Q(
        instrument__type=Instrument.Type.SWAP,
        instrument__currency__in={factor[:3] for factor, _ in by_curve},
    )
    # An account's figures by curve stand for its swaps, whose results would count them twice.
    singly = valued_singly() & ~on_a_curve
    quantities = dict(still_open.filter(singly).values_list("instrument", "net"))
    rest = still_open.exclude(singly).exclude(instrument__type=Instrument.Type.REPO)
    bare = rest.filter(instrument__sensitivities=None).exclude(on_a_curve).count()
    summed = _summed(_held(portfolio, cluster).exclude(singly), by_curve, cluster)
    # The count matters only beside positions that may have imported results.
    count = rest.count() - bare if quantities and summed else 0
    return Positions({id: int(net) for id, net in quantities.items()}, summed, count, bare)


def sensitivities(portfolio: CaseGroup, cluster: str = "") -> dict[str, float]:
    """The imported ones of the open book, hedges included."""
    return _summed(_held(portfolio, cluster), curve_sensitivities(portfolio), cluster)


def _summed(
    held: QuerySet[Position], by_curve: list[tuple[str, float]], cluster: str
) -> dict[str, float]:
    sums = held.values_list("instrument__sensitivities__factor").annotate(
        total=Sum(F("quantity") * F("instrument__sensitivities__value"), output_field=FloatField())
    )
    totals: dict[str, float] = defaultdict(
        float, {factor: total for factor, total in sums if factor}
    )
    for factor, value in by_curve:
        if not cluster or factor.startswith(cluster):
            totals[factor] += value
    return {factor: value for factor, value in sorted(totals.items()) if abs(value) > 1e-6}


def curve_sensitivities(portfolio: CaseGroup) -> list[tuple[str, float]]:
    """An account's figures count until the swaps of their currency have been sold."""
    if portfolio.group.takes != Instrument.Type.SWAP or portfolio.closed_at:
        return []
    case = portfolio.case
    disposals = ("auction", "sale", "allocation", "cash_settlement")
    sold = portfolio.trades.standing().filter(kind__in=disposals)
    gone = set(
        sold.filter(legs__instrument__type="swap").values_list("currency", flat=True).distinct()
    )
    accounts = case.accounts.filter(status=CaseAccount.Status.LIQUIDATING).values("account")
    rows = CurveSensitivity.objects.filter(account__in=accounts).values_list("factor", "value")
    left = {currency: _share_unsold(portfolio, currency) for currency in gone}
    return [(factor, value * part) for factor, value in rows if (part := left.get(factor[:3], 1))]


def _share_unsold(portfolio: CaseGroup, currency: str) -> float:
    """Selling slices leaves the same part of every trade. After any other sale, an account's
    figures say nothing about what is left."""
    if not (slices := slices_in.provider(portfolio.book)):
        return 0
    swaps = _held(portfolio, "").filter(instrument__type="swap", instrument__currency=currency)
    left: dict[int, Fraction] = defaultdict(Fraction)
    at_default: Counter[int] = Counter()
    for id, kind, quantity in swaps.values_list("instrument", "account__kind", "quantity"):
        left[id] += quantity
        at_default[id] += 0 if kind == Account.Kind.LIQUIDATION else quantity
    for id, whole, parts in reversed(slices):
        left[whole] += left[id] / parts
        del at_default[id]
    shares = {left[id] / quantity for id, quantity in at_default.items() if quantity}
    return float(shares.pop()) if len(shares) == 1 else 0


def holding_days(portfolio: CaseGroup) -> int:
    """Sensitivities by curve stand for swaps, whether or not the trades are loaded."""
    by_curve = curve_sensitivities(portfolio)
    return portfolio.group.holding_days if by_curve else portfolio.holding_days


def clusters(portfolio: CaseGroup) -> list[str]:
    currencies = {factor[:3] for factor, _ in curve_sensitivities(portfolio)}
    return sorted({*access.clusters(portfolio), *currencies})
