"""Staff and committees: a group's risk, and its margin."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

from dmp.cases.models import Case, CaseGroup
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.core.registry import Registry
from dmp.risk import services
from dmp.risk.rules.contracts import Contracts, Positions
from dmp.risk.rules.coverage import Coverage
from dmp.risk.services import open_risk
from dmp.risk.views.profile import profile_blocks
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Line, Number
from dmp.web.values import Badge

CHARTED_FACTORS = 20

# What upper apps add to the end of the Risk page.
risk_sections: Registry[Callable[[CaseGroup], Iterable[Block]]] = Registry()


def flags(*coverages: Coverage) -> list[Badge] | None:
    """To stand beside an estimate."""
    raised = dict.fromkeys(flag for each in coverages for flag in each.flags)
    return [Badge(flag, "bad") for flag in raised] or None


def _risk_systems_margin(estimate: services.MarginEstimate) -> Json:
    stale = estimate.stale_override
    return {
        "Risk system's margin": estimate.override if stale is None else stale,
        "Stale": None if stale is None else Badge(f"Stale: {estimate.why_stale}", "bad"),
    }


def cluster_rows(portfolio: CaseGroup, contracts: Contracts | None = None) -> Iterator[Json]:
    """`contracts` are those of the whole group, if the caller has read them."""
    for cluster in services.clusters(portfolio):
        held = services.open_positions(portfolio, cluster)
        known = contracts or services.contracts_of(portfolio.book, held.quantities)
        estimate = services.estimate_of(portfolio, cluster, held, known)
        days = estimate.scenarios.days
        yield {
            "Cluster": cluster,
            "Estimated margin": estimate.simulated,
            "Limits of the estimate": flags(estimate.coverage),
            **_risk_systems_margin(estimate),
            "History to": days[-1] if days else None,
            "Factors without history": len(estimate.scenarios.without_history),
            "Positions without sensitivities": estimate.without_sensitivities,
        }


def risk_blocks(portfolio: CaseGroup) -> Iterator[Block]:
    held = services.open_positions(portfolio)
    return _blocks(portfolio, held, services.contracts_of(portfolio.book, held.quantities))


def _blocks(portfolio: CaseGroup, held: Positions, contracts: Contracts) -> Iterator[Block]:
    estimate = services.estimate_of(portfolio, "", held, contracts)
    days = estimate.scenarios.days
    yield Note("The simulated margin is an estimate. The risk system's own figure overrides it.")
    yield from (Note(gap, "bad") for gap in estimate.coverage.gaps())
    if days and add_months(days[-1], 1) < portfolio.book.today():
        yield Note(
            f"The history that all factors share ends on {days[-1]}, so the estimate has "
            "not seen the market since.",
            "bad",
        )
    if estimate.stale_override is not None:
        yield Note(
            f"The risk system's margin is stale ({estimate.why_stale}), and no longer overrides "
            "the estimate. Enter a new one.",
            "bad",
        )
    yield Facts(
        {
            "Estimated margin": estimate.simulated if estimate.simulated is not None else "None",
            "Limits of the estimate": flags(estimate.coverage),
            **_risk_systems_margin(estimate),
            "Scenarios": estimate.scenario_count,
            "From": days[0] if days else None,
            "To": days[-1] if days else None,
            "Method": estimate.coverage.method,
        }
    )
    yield Working(list(_working(portfolio, estimate)))
    yield from profile_blocks(portfolio.book, contracts, held)
    yield from _sensitivities(portfolio, estimate)


def _working(portfolio: CaseGroup, estimate: services.MarginEstimate) -> Iterator[str]:
    if estimate.coverage.imported:
        yield "The scenarios are the risk system's. A contract with results in them takes those."
    if estimate.scenarios.days or not estimate.coverage.imported:
        yield (
            f"Each scenario is one past move over {services.holding_days(portfolio)} days, "
            "times the sensitivities."
        )
    if estimate.coverage.revalued:
        yield (
            "A listed option is instead revalued in full by Black's formula, at the volatility "
            "that its settlement price implies. No time passes in a scenario."
        )
    confidence = portfolio.case.timetable.margin_confidence
    yield f"The margin is the average loss in the worst {1 - confidence:.1%} of scenarios."
    yield "A proxied rate follows its currency's curve, so basis risk between curves is not seen."


def _sensitivities(portfolio: CaseGroup, estimate: services.MarginEstimate) -> Iterator[Block]:
    risk, moves = estimate.sensitivities, estimate.scenarios
    if risk:
        largest = sorted(risk, key=lambda factor: -abs(risk[factor]))[:CHARTED_FACTORS]
        rows = {
            f: {"Gains on a rise" if risk[f] > 0 else "Loses on a rise": risk[f]} for f in largest
        }
        yield charts.bars("Largest sensitivities, per basis point or percent", rows)
    sources = (
        dict.fromkeys(moves.factors, "Own")
        | dict.fromkeys(moves.proxied, "Proxied")
        | dict.fromkeys(moves.without_history, "None")
    )
    yield Table(
        "Sensitivities",
        (
            {
                "Factor": f,
                "Sensitivity": portfolio.book.money(Decimal(value)),
                "History": sources.get(f, "Not needed"),
            }
            for f, value in risk.items()
        ),
        empty="None. Import sensitivities from the risk system.",
    )


class Risk(Page):
    route = "portfolios/<portfolio>/risk/"
    heading = "Risk"
    tab = ("portfolio", 10)
    portfolio: CaseGroup

    def title(self) -> str:
        return f"Risk of {self.portfolio}"

    def blocks(self) -> Iterator[Block]:
        held = services.open_positions(self.portfolio)
        contracts = services.contracts_of(self.book, held.quantities)
        yield from _blocks(self.portfolio, held, contracts)
        if rows := list(cluster_rows(self.portfolio, contracts)):
            yield Table("By cluster", rows)
        yield Buttons(self.button(OverrideMargin))
        for section in risk_sections.values():
            yield from section(self.portfolio)


class OverrideMargin(Operation):
    """It replaces the estimate until the group's next trade, and is then shown as stale."""

    route = "portfolios/<portfolio>/risk/override/"
    heading = "Enter the risk system's margin"
    portfolio: CaseGroup
    amount = Number(least=0)
    cluster = Line(64, required=False)

    def stored(self) -> Json:
        entered = self.portfolio.margin_overrides.order_by("pk").values_list("cluster", "amount")
        return {f"Margin of {cluster or self.portfolio}": amount for cluster, amount in entered}

    def run(self, data: Json) -> Done:
        services.override_margin(self.user, self.portfolio, **data)
        return Done(url=Risk.url(portfolio=self.portfolio))


class MeasureOpenRisk(Operation):
    """Estimates the margin of what each group still holds, and keeps it for the overview."""

    route = "cases/<case>/open-risk/"
    heading = "Estimate the open risk"
    case: Case

    def run(self, data: Json) -> None:
        open_risk.measure(self.user, self.case)
