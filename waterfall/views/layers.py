"""Staff: a result of the waterfall, in headlines and by layer."""

from collections.abc import Iterator

from dmp.cases.views.case import estimate_facts
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.web import charts
from dmp.web.blocks import Block, Chart, Facts, Note, Table, Working
from dmp.web.layout import Headline, Headlines, Undrawn
from waterfall.rules.funds import by_fund
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import WaterfallDocument
from waterfall.rules.sources import USUAL_CLASSES, source_title
from waterfall.services import runs


def layers_chart(result: WaterfallResult, title: str = "The waterfall") -> Chart:
    rows = {
        f"{number}. {layer.title}": {g: float(paid.amount) for g, paid in layer.covered.items()}
        | {charts.UNUSED: float((layer.available - layer.used).amount)}
        for number, layer in enumerate(result.layers, start=1)
    }
    if result.total_uncovered:
        rows["Uncovered"] = {group: float(v.amount) for group, v in result.uncovered.items()}
    return charts.bars(f"{title}, by layer and group", rows)


def result_blocks(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Block]:
    yield from summary_blocks(terms, result)
    yield from layer_blocks(terms, result)


def summary_blocks(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Block]:
    depth = runs.depth(terms, result)
    yield Undrawn(Facts(estimate_facts(depth) | {"Left for the estate": result.surplus}))
    survivors, uncovered = depth.from_survivors, depth.uncovered
    is_drawn_on = any(layer.used for own in result.by_fund.values() for layer in own.layers)
    yield Headlines(
        Headline(
            "Gain" if depth.loss.minor < 0 else "Loss",
            abs(depth.loss),
            f"Deepest layer: {depth.deepest_layer}" if is_drawn_on else "No layer is used",
        ),
        Headline("From survivors", survivors, tone="bad" if survivors else "good"),
        Headline("Uncovered", uncovered, tone="bad" if uncovered else "good"),
        Headline("Left for the estate", result.surplus),
    )


def layer_blocks(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Block]:
    if result.funds:
        yield Table("Funds", fund_rows(terms, result))
        yield Note(
            "Only the defaulter's own money passes between funds. It counts as used in the fund "
            "that held it, and is drawn in the chart of the fund that it covered."
        )
        yield from (layers_chart(own, f"Fund {fund}") for fund, own in result.funds.items())
    else:
        yield layers_chart(result)
    nothing = Money(0, terms.currency)
    yield Table(
        "Layers",
        (
            fund_cell(result, fund)
            | {"Layer": layer.title, "Available": layer.available, "Used": layer.used}
            | {f"For {g}": layer.covered.get(g, nothing) for g in sorted(result.uncovered)}
            for fund, own in result.by_fund.items()
            for layer in own.layers
        ),
    )
    yield Working(result.working)


def fund_cell(result: WaterfallResult, fund: str) -> Json:
    return {"Fund": fund} if result.funds else {}


def fund_rows(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Json]:
    for fund, own in by_fund(terms).items():
        outcome = result.funds[fund]
        passed_on = Money.total(outcome.for_other_funds.values(), terms.currency)
        yield {
            "Fund": fund,
            **estimate_facts(runs.depth(own, outcome)),
            "Defaulter's money passed to other funds": passed_on,
        }


def member_rows(result: WaterfallResult) -> Iterator[tuple[str, dict[str, Money]]]:
    """The usual classes, any further ones and parts of assessments in the layers' order, and
    then all that was assessed."""
    named = [source for layer in result.layers for source in layer.sources]
    further = [source for source in named if source not in USUAL_CLASSES]
    for code, own in sorted(result.members.items()):
        usual = {name.capitalize(): own.parts[name] for name in USUAL_CLASSES}
        others = {source_title(name): own.parts[name] for name in further if name in own.parts}
        yield code, usual | others | {"Assessment": own.assessment}
