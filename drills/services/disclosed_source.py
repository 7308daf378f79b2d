"""`ccp.source = "disclosure"`: a drill on any CCP that publishes a quantitative disclosure."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import partial
from pathlib import PurePath

from dmp.core.errors import Invalid, Problem
from drills.models import Drill
from drills.rules.disclosures.reading import read_disclosure
from drills.rules.disclosures.template import Fund, choose
from drills.rules.scenario import Ccp, Scenario
from drills.services import sweep
from drills.services.sources import BuildStep, Source, fictional_market, sources
from drills.world import disclosed
from drills.world.disclosed import Seating

SWEPT_DAYS = 5


def _read(ccp: Ccp, name: str, files: Mapping[str, bytes]) -> Fund:
    """Only from the files that were handed in. A browser sends their names without folders."""
    if (content := files.get(name, files.get(PurePath(name).name))) is None:
        raise Invalid.at("ccp.file", f"{name} was not handed in with the scenario")
    try:
        funds = read_disclosure(content, {"quarter": ccp.quarter or ""}).funds
    except Invalid as error:
        raise Invalid(Problem("ccp.file", str(each)) for each in error.problems) from None
    return choose(funds, ccp.fund)


def _with_figures(scenario: Scenario, files: Mapping[str, bytes]) -> Scenario:
    """The drill keeps the fund's figures in place of the file, so its scenario stands alone."""
    ccp = scenario.ccp
    fund = ccp.figures or _read(ccp, ccp.file or "", files)
    if ccp.currency not in (None, fund.currency):
        raise Invalid.at("ccp.currency", f"the fund is in {fund.currency}, and is not converted")
    found = {
        "figures": fund,
        "currency": fund.currency,
        "seated_defaulters": len(scenario.defaults),
    }
    spent = dict.fromkeys(("file", "fund", "quarter"))
    return scenario.model_copy(update={"ccp": ccp.model_copy(update=found | spent)})


def _steps(drill: Drill) -> Iterator[BuildStep]:
    book, seating = drill.book, Seating(drill.scenario)
    yield BuildStep(partial(disclosed.adopt_rules, book, seating))
    yield BuildStep(partial(disclosed.add_groups, book, seating))
    yield BuildStep(partial(disclosed.add_members, drill, seating), repeatable=True)
    yield from fictional_market(drill)
    yield BuildStep(partial(disclosed.add_positions, book, seating))


def _sweep(drill: Drill) -> Iterator[BuildStep]:
    if drill.scenario.ccp.sweep:
        yield BuildStep(partial(sweep.start, None, drill.book, SWEPT_DAYS))


def _limits(scenario: Scenario, start: date, files: Mapping[str, bytes]) -> Iterator[str]:
    seating = Seating(scenario)
    yield (
        "The members are fictional, and so are their positions and bids. Their money is ranked by "
        f"the rulebook {scenario.ccp.rulebook}, which need not be the disclosed CCP's own."
    )
    yield from seating.ccp.assumptions()
    if scenario.ccp.members != Ccp().members:
        yield "ccp.members is not used: the disclosure gives the number of members."
    is_stress = scenario.market.shock == disclosed.STRESS and sum(scenario.market.path) == 1
    for plan in scenario.defaults:
        if not (is_stress and disclosed.loses_as_disclosed(plan)):
            yield (
                f"{plan.name} will not lose the disclosed stress loss. That needs a directional "
                f"equity book of size 1, and the whole shock {disclosed.STRESS}."
            )
        if plan.margin or plan.size != 1 or plan.clients:
            yield f"{plan.name}'s own size or clients change the total of initial margin."


sources.add(
    "disclosure",
    Source(
        lambda scenario: set(Seating(scenario).survivors),
        _steps,
        _limits,
        completed=_with_figures,
        last_steps=_sweep,
    ),
)
