"""The estimated margin of any positions, and the risk system's own figure beside it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.models import CaseGroup, Trade
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market.quotes import rate_history
from dmp.risk import rules
from dmp.risk.models import MarginOverride
from dmp.risk.rules.contracts import FX, Contracts, Positions
from dmp.risk.rules.coverage import Coverage
from dmp.risk.rules.profile import net_sensitivities
from dmp.risk.rules.simulation import Simulation, choose_scenarios, factors_of
from dmp.risk.services.contracts import contracts_of
from dmp.risk.services.positions import (
    clusters,
    holding_days,
    in_whole_trades,
    net_quantities,
    open_positions,
    positions_digest,
)
from dmp.users.models import User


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


def simulate(
    portfolio: CaseGroup, held: Positions, *others: Positions, contracts: Contracts | None = None
) -> Simulation:
    """Scenarios that suit `held`, under the case's rules. They serve for any positions in the
    instruments of `held` and the others."""
    book, sets = portfolio.book, (held, *others)
    contracts = contracts or contracts_of(book, {id for each in sets for id in each.quantities})
    known = history(book, factors_of(contracts, sets), book.today())
    most_days = portfolio.case.timetable.margin_history_days
    return choose_scenarios(contracts, sets, known, holding_days(portfolio), most_days)


def margin_of(portfolio: CaseGroup, profits: rules.Array) -> Money:
    """From the profit in each scenario."""
    confidence = float(portfolio.case.timetable.margin_confidence)
    return portfolio.book.money(Decimal(rules.margin(profits, confidence)))


def scenarios(portfolio: CaseGroup, factors: Iterable[str]) -> rules.Scenarios:
    """For sensitivities alone. `simulate` also takes options and imported results."""
    book = portfolio.book
    names = sorted(set(factors))
    known = history(book, names, book.today())
    most_days = portfolio.case.timetable.margin_history_days
    return rules.scenarios(names, known, holding_days(portfolio), most_days)


def simulated_margin(
    portfolio: CaseGroup, moves: rules.Scenarios, risk: Mapping[str, float]
) -> Money:
    return margin_of(portfolio, moves.results(risk))


@dataclass(frozen=True)
class MarginEstimate:
    sensitivities: dict[str, float]
    scenarios: rules.Scenarios
    simulated: Money | None
    # The risk system's figure, while it is still that of the open book.
    override: Money | None
    without_sensitivities: int
    # Release 0.1.0 had only the fields above.
    coverage: Coverage = field(default_factory=Coverage)
    scenario_count: int = 0
    stale_override: Money | None = None
    why_stale: str = ""

    @property
    def complete(self) -> bool:
        return self.coverage.complete and not (
            self.simulated is None or self.scenarios.without_history or self.without_sensitivities
        )

    @property
    def figure(self) -> Money | None:
        """Nothing, rather than an estimate that leaves risk out."""
        if self.override is not None:
            return self.override
        return self.simulated if self.complete else None


def estimate(portfolio: CaseGroup, cluster: str = "") -> MarginEstimate:
    held = open_positions(portfolio, cluster)
    return estimate_of(portfolio, cluster, held, contracts_of(portfolio.book, held.quantities))


def estimate_of(
    portfolio: CaseGroup, cluster: str, held: Positions, contracts: Contracts
) -> MarginEstimate:
    """For a caller that has read the open book already."""
    simulation = simulate(portfolio, held, contracts=contracts)
    coverage = simulation.coverage(held)
    entered = portfolio.margin_overrides.filter(cluster=cluster).order_by("pk").last()
    theirs = portfolio.book.money(entered.amount) if entered else None
    why_stale = _why_stale(entered) if entered else ""
    return MarginEstimate(
        net_sensitivities(contracts, held),
        simulation.scenarios,
        margin_of(portfolio, simulation.profits(held)) if simulation.names else None,
        None if why_stale else theirs,
        coverage.bare,
        coverage,
        len(simulation.names),
        theirs if why_stale else None,
        why_stale,
    )


def trade_count(portfolio: CaseGroup) -> int:
    """Slicing changes no risk."""
    return portfolio.trades.exclude(kind=Trade.Kind.SLICING).count()


def _why_stale(entered: MarginOverride) -> str:
    portfolio = entered.portfolio
    if since := trade_count(portfolio) - entered.trades_seen:
        return f"{counted(since, 'trade')} since"
    if entered.positions_digest in ("", _digest(portfolio, entered.cluster)):
        return ""
    return "the positions have changed since"


def _digest(portfolio: CaseGroup, cluster: str) -> str:
    return positions_digest(in_whole_trades(portfolio, net_quantities(portfolio, cluster)))


def without_sensitivities(portfolio: CaseGroup, cluster: str = "") -> int:
    """Open positions whose risk no figure covers."""
    return estimate(portfolio, cluster).without_sensitivities


def override_margin(by: User, portfolio: CaseGroup, amount: Decimal, cluster: str) -> None:
    with writing(portfolio.book):
        margin = portfolio.book.exact("amount", amount)
        if cluster and cluster not in clusters(portfolio):
            raise Invalid.at("cluster", f"{portfolio} holds nothing in {cluster!r}.")
        portfolio.margin_overrides.create(
            cluster=cluster,
            amount=amount,
            trades_seen=trade_count(portfolio),
            positions_digest=_digest(portfolio, cluster),
        )
        text = f"The risk system's margin for {portfolio} {cluster} is {margin}."
        portfolio.case.record(by, "margin.overridden", text, about=portfolio)
