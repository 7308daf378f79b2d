from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from django.db.models import F, FloatField, Q, Sum

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.models import Case, CaseAccount, CaseGroup
from dmp.cases.services.losses import group_loss
from dmp.core.documents import money_at
from dmp.core.money import Money
from dmp.market.models import Instrument
from dmp.risk import rules
from dmp.risk.models import CurveSensitivity, Sensitivity
from dmp.users.models import User

FX = "FX "


def sensitivities(portfolio: CaseGroup, cluster: str = "") -> dict[str, float]:
    """Of the open book, hedges included."""
    held = access.positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    if cluster:
        hedges = access.cluster_hedges(portfolio, cluster)
        held = held.filter(Q(instrument__cluster=cluster) | Q(instrument__in=hedges))
    sums = held.values_list("instrument__sensitivities__factor").annotate(
        total=Sum(F("quantity") * F("instrument__sensitivities__value"), output_field=FloatField())
    )
    totals: dict[str, float] = defaultdict(
        float, {factor: total for factor, total in sums if factor}
    )
    for factor, value in _curve_sensitivities(portfolio):
        if not cluster or factor.startswith(cluster):
            totals[factor] += value
    return {factor: value for factor, value in sorted(totals.items()) if abs(value) > 1e-6}


def _curve_sensitivities(portfolio: CaseGroup) -> Iterable[tuple[str, float]]:
    """An account's figures count until the swaps of their currency have been sold."""
    if portfolio.group.takes != Instrument.Type.SWAP or portfolio.closed_at:
        return []
    case = portfolio.case
    sold = portfolio.trades.filter(kind__in=("auction", "sale", "allocation", "cash_settlement"))
    gone = set(
        sold.filter(legs__instrument__type="swap").values_list("currency", flat=True).distinct()
    )
    accounts = case.accounts.filter(status=CaseAccount.Status.LIQUIDATING).values("account")
    rows = CurveSensitivity.objects.filter(account__in=accounts).values_list("factor", "value")
    return [(factor, value) for factor, value in rows if factor[:3] not in gone]


def unit_sensitivities(instruments: Iterable[int]) -> dict[int, dict[str, float]]:
    found: dict[int, dict[str, float]] = defaultdict(dict)
    rows = Sensitivity.objects.filter(instrument__in=instruments)
    for instrument, factor, value in rows.values_list("instrument", "factor", "value"):
        found[instrument][factor] = value
    return found


def history(book: Book, factors: Iterable[str], until: date) -> dict[str, rules.Series]:
    series: dict[str, dict[date, float]] = defaultdict(dict)
    wanted = {factor[:3] for factor in factors}
    known = book.factor_levels.values_list("factor", flat=True).distinct()
    levels = book.factor_levels.filter(
        factor__in=[f for f in known if f[:3] in wanted], date__lte=until
    )
    for factor, day, level in levels.values_list("factor", "date", "level"):
        series[factor][day] = level
    currencies = [factor.removeprefix(FX) for factor in factors if factor not in series]
    rates = book.fx_rates.filter(currency__in=currencies, date__lte=until)
    for currency, day, rate in rates.values_list("currency", "date", "rate"):
        series[FX + currency][day] = float(rate)
    return dict(series)


def scenarios(portfolio: CaseGroup, factors: Iterable[str]) -> rules.Scenarios:
    book, names = portfolio.book, sorted(set(factors))
    days = portfolio.case.timetable.margin_history_days
    return rules.scenarios(
        names, history(book, names, book.today()), portfolio.group.holding_days, days
    )


def simulated_margin(
    portfolio: CaseGroup, moves: rules.Scenarios, risk: Mapping[str, float]
) -> Money:
    confidence = float(portfolio.case.timetable.margin_confidence)
    return portfolio.book.money(Decimal(rules.margin(moves.results(risk), confidence)))


@dataclass(frozen=True)
class MarginEstimate:
    sensitivities: dict[str, float]
    scenarios: rules.Scenarios
    simulated: Money | None
    override: Money | None
    without_sensitivities: int

    @property
    def complete(self) -> bool:
        return not (
            self.simulated is None or self.scenarios.without_history or self.without_sensitivities
        )

    @property
    def figure(self) -> Money | None:
        """Nothing, rather than an estimate that leaves risk out."""
        return (
            self.override
            if self.override is not None
            else self.simulated
            if self.complete
            else None
        )


def estimate(portfolio: CaseGroup, cluster: str = "") -> MarginEstimate:
    risk = sensitivities(portfolio, cluster)
    moves = scenarios(portfolio, risk)
    override = portfolio.margin_overrides.filter(
        cluster=cluster, trades_seen=portfolio.trades.count()
    ).last()
    return MarginEstimate(
        risk,
        moves,
        simulated_margin(portfolio, moves, risk) if moves.factors else None,
        portfolio.book.money(override.amount) if override else None,
        without_sensitivities(portfolio, cluster),
    )


def without_sensitivities(portfolio: CaseGroup, cluster: str = "") -> int:
    """Open positions whose risk no figure covers."""
    by_curve = {factor[:3] for factor, _ in _curve_sensitivities(portfolio)}
    bare = (
        access.open_book(portfolio.case, portfolio.group)
        .filter(instrument__sensitivities=None)
        .exclude(instrument__type=Instrument.Type.REPO)
        .exclude(instrument__type=Instrument.Type.SWAP, instrument__currency__in=by_curve)
    )
    return (bare.filter(instrument__cluster=cluster) if cluster else bare).count()


def override_margin(by: User, portfolio: CaseGroup, amount: Decimal, cluster: str) -> None:
    with writing(portfolio.book):
        margin = portfolio.book.exact("amount", amount)
        portfolio.margin_overrides.create(
            cluster=cluster, amount=amount, trades_seen=portfolio.trades.count()
        )
        text = f"The risk system's margin for {portfolio} {cluster} is {margin}."
        portfolio.case.record(by, "margin.overridden", text)


def record_daily_results(by: User | None, case: Case) -> None:
    with writing(case.book):
        for portfolio in case.groups.all():
            loss = group_loss(portfolio).total.amount
            portfolio.daily_results.update_or_create(
                date=case.book.today(), defaults={"loss": loss}
            )
        case.record(by, "results.recorded", f"Recorded the profit and loss of {case.book.today()}.")


def add_cash_item(
    by: User, case: Case, amount: Decimal, currency: str, **details: str | date
) -> None:
    with writing(case.book):
        money = money_at("amount", amount, currency)
        item = case.cash_items.create(amount=amount, currency=currency, **details)
        case.record(
            by, "cash.recorded", f"{item.get_kind_display()} on {item.date}: {money}. {item}"
        )


def cash_ladder(case: Case) -> list[dict[str, object]]:
    """Cash due against cash available, by currency and day. Trades count on their own day."""
    days: dict[tuple[str, date], dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    for item in case.cash_items.all():
        days[item.currency, item.date][item.kind] += item.amount
    for portfolio in case.groups.prefetch_related("trades"):
        for trade in portfolio.trades.all():
            day = case.timetable.local(trade.at).date()
            days[trade.currency, day]["available" if trade.minor > 0 else "due"] += abs(
                trade.cash.amount
            )
    running: dict[str, Decimal] = defaultdict(Decimal)
    rows: list[dict[str, object]] = []
    for (currency, day), sums in sorted(days.items()):
        running[currency] += sums["available"] + sums["liquidity"] - sums["due"]
        amounts = {
            "Due": sums["due"],
            "Available": sums["available"],
            "Liquidity drawn": sums["liquidity"],
            "Running balance": running[currency],
        }
        money = {label: Money.rounded(amount, currency) for label, amount in amounts.items()}
        rows.append({"Date": day, **money, "Short": running[currency] < 0})
    return rows
