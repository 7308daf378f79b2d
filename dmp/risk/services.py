from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal

from django.db.models import F, FloatField, Q, Sum

from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.models import Case, CaseAccount, CaseGroup
from dmp.cases.services.losses import group_loss
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.jobs.services import job, pending, schedule
from dmp.market.models import Instrument
from dmp.market.quotes import rate_history
from dmp.notices.services import Message, notify_staff
from dmp.risk import rules
from dmp.risk.cash import variation_margin
from dmp.risk.models import CashItem, CurveSensitivity, Sensitivity
from dmp.users.models import User

FX = "FX "
NIGHT = time(23)  # after the day's settlement prices have come in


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


def _curve_sensitivities(portfolio: CaseGroup) -> list[tuple[str, float]]:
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
    currencies = {factor.removeprefix(FX) for factor in factors if factor not in series}
    for currency, rates in rate_history(book, currencies, until).items():
        series[FX + currency] = {day: float(rate) for day, rate in rates.items()}
    return dict(series)


def holding_days(portfolio: CaseGroup) -> int:
    """Sensitivities by curve stand for swaps, whether or not the trades are loaded."""
    by_curve = _curve_sensitivities(portfolio)
    return portfolio.group.holding_days if by_curve else portfolio.holding_days


def clusters(portfolio: CaseGroup) -> list[str]:
    currencies = {factor[:3] for factor, _ in _curve_sensitivities(portfolio)}
    return sorted({*access.clusters(portfolio), *currencies})


def scenarios(portfolio: CaseGroup, factors: Iterable[str]) -> rules.Scenarios:
    book = portfolio.book
    names = sorted(set(factors))
    known = history(book, names, book.today())
    most_days = portfolio.case.timetable.margin_history_days
    return rules.scenarios(names, known, holding_days(portfolio), most_days)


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
        if self.override is not None:
            return self.override
        return self.simulated if self.complete else None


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
        if cluster and cluster not in clusters(portfolio):
            raise Invalid.at("cluster", f"{portfolio} holds nothing in {cluster!r}.")
        portfolio.margin_overrides.create(
            cluster=cluster, amount=amount, trades_seen=portfolio.trades.count()
        )
        text = f"The risk system's margin for {portfolio} {cluster} is {margin}."
        portfolio.case.record(by, "margin.overridden", text)


def record_daily_results(by: User, case: Case) -> None:
    with writing(case.book):
        _store_results({portfolio: _result(portfolio) for portfolio in case.groups.all()})
        case.record(by, "results.recorded", f"Recorded the profit and loss of {case.book.today()}.")


def _result(portfolio: CaseGroup) -> dict[str, object]:
    result = group_loss(portfolio)
    return {
        "loss": result.total.amount,
        "variation": variation_margin(portfolio, result),
        "warnings": result.warnings,
    }


def _store_results(results: dict[CaseGroup, dict[str, object]]) -> None:
    """Only once all are worked out: on SQLite, bids wait from the first write."""
    for portfolio, figures in results.items():
        portfolio.daily_results.update_or_create(date=portfolio.book.today(), defaults=figures)


def keep_recording(case: Case) -> None:
    """Each business evening while a group is open. A drill's results are recorded on request."""
    if case.book.is_drill:
        return
    now = case.timetable.local(case.book.now())
    calendar = case.timetable.business_days
    day = calendar.on_or_after(now.date()) if now.time() < NIGHT else calendar.add(now.date(), 1)
    at = datetime.combine(day, NIGHT, now.tzinfo)
    waiting = pending(case.book, record_each_evening).filter(due_at=at)
    if not waiting.filter(arguments__case_id=case.pk).exists():
        schedule(case.book, record_each_evening, at=at, case_id=case.pk)


class RecordingResumes:
    """The evening records ended when the case's last group was closed."""

    def describe(self, portfolio: CaseGroup) -> Iterable[str]:
        return ()

    def follow(self, by: User, portfolio: CaseGroup) -> None:
        keep_recording(portfolio.case)


@job()
def record_each_evening(book: Book, case_id: int) -> None:
    case = book.cases.get(pk=case_id)
    results, refusals = {}, []
    for portfolio in case.groups.all():
        try:
            results[portfolio] = _result(portfolio)
        except Refused as refusal:
            subject = f"No profit and loss was recorded for {portfolio}"
            refusals.append(Message(subject, str(refusal), portfolio.get_absolute_url()))
    _store_results(results)
    for message in refusals:
        notify_staff(book, message)
    case.record(None, "results.recorded", f"Recorded the profit and loss of {book.today()}.")
    if not case.groups.exists() or case.groups.filter(closed_at=None).exists():
        keep_recording(case)


def add_cash_item(
    by: User, case: Case, amount: Decimal, currency: str, **details: str | date
) -> CashItem:
    with writing(case.book):
        money_at("amount", amount, currency)
        item = case.cash_items.create(amount=amount, currency=currency, **details)
        case.record(by, "cash.recorded", item.summary)
        return item


def check_reversible(item: CashItem) -> None:
    if item.reverses_id:
        raise Refused("This entry is itself a reversal. Enter the cash anew.")
    if CashItem.objects.filter(reverses=item).exists():
        raise Refused("This entry has been reversed already.")


@dataclass
class CashItemReversal(Proposal):
    kind = "reverse_cash_item"
    item: CashItem
    reason: str

    def title(self) -> str:
        return f"Reverse a cash entry of {self.item.money}"

    def describe(self) -> list[str]:
        check_reversible(self.item)
        return [
            f"This entry no longer counts in the cash ladder: {self.item.summary}",
            f"Reason: {self.reason}",
        ]

    def execute(self, by: User) -> Case:
        item = self.item
        item.case.cash_items.create(
            reverses=item,
            date=item.date,
            kind=item.kind,
            currency=item.currency,
            amount=-item.amount,
            note=f"Reversed: {self.reason}"[:200],
        )
        text = f"Reversed the entry “{item.summary}”: {self.reason}"
        item.case.record(by, "cash.reversed", text)
        return item.case
