"""A report's opening: when the drill was held, on what data, and what it played."""

from collections.abc import Iterator

from dmp.books.models import Book
from dmp.core.money import number_text, percent_text
from dmp.core.words import counted
from dmp.reports.rules import Section
from drills.models import Drill
from drills.report.figures import DrillFigures
from drills.report.words import listed, span, when
from drills.rules.scenario import Default
from drills.services import surprises
from drills.world.disclosed import Seating

SOURCES = {"live": "A frozen copy of the CCP's data", "generated": "Generated"}
# Kept for programs written against 0.2.0.
EVERY_AUCTION = {name: f"{words}." for name, words in surprises.IN_AUCTIONS.items()}


def source_of(drill: Drill) -> str:
    return SOURCES.get(drill.scenario.ccp.source, "A model of a public disclosure")


def rulebooks(figures: DrillFigures) -> str:
    return "; ".join(dict.fromkeys(case.rulebook() for case in figures.cases))


def _stretch(drill: Drill, *, real: bool) -> str:
    ending = drill.book.events.filter(action="drill.finished").first()
    start = drill.created_at if real else drill.started_at
    end = drill.finished_at if real else ending and ending.at
    if end:
        return f"{when(start)} to {when(end)} ({span(end - start)})"
    return f"From {when(start)}. " + ("Its end was not recorded." if ending else "Not ended.")


def the_drill(figures: DrillFigures) -> Section:
    drill, book = figures.drill, figures.drill.book
    fictional = {each.name for each in drill.scenario.defaults}
    members = book.members.clearing().exclude(code__in=fictional).count()
    data = "A fictional CCP" if drill.scenario.ccp.source == "generated" else source_of(drill)
    rows = [
        ["Really held", _stretch(drill, real=True)],
        ["Simulated dates", _stretch(drill, real=False)],
        [
            "Data",
            f"{data}: {counted(members, 'surviving clearing member')}, "
            f"{counted(book.groups.count(), 'liquidation group')}, in {book.currency}",
        ],
        ["Rules", rulebooks(figures) or book.process_rulebook],
    ]
    clock = "Times below are on the drill's own clock, unless they are called real."
    return Section(title="The drill", rows=rows, wide=1, lines=[clock])


def _defaulter(figures: DrillFigures, plan: Default) -> str:
    held = [
        each.portfolio.group.name
        for each in figures.timings
        if each.held_positions and each.portfolio.case.member.code == plan.name
    ]
    day = f"after {counted(plan.after_days, 'business day')}" if plan.after_days else "at the start"
    made = "came from position files" if plan.files else "was generated"
    groups = f", in {', '.join(held)}" if held else ""
    clients = counted(len(plan.clients), "client account") if plan.clients else "no clients"
    return f"A fictional firm with {clients}, to default {day}. Its book {made}{groups}."


def _market(drill: Drill) -> str:
    market = drill.scenario.market
    moves = market.moves_in(drill.book.currency)
    named = f"Modelled on the shock of {market.shock}" if market.is_historical else "A set shock"
    sizes = listed((f"{factor} {move:+.4g}" for factor, move in moves.items()), "factor")
    if market.is_historical and drill.scenario.ccp.is_copy:
        named += ", which the CCP's own prices and rates follow by their kind"
    days = ", ".join(percent_text(share) for share in market.path)
    pace = f"By day: {days} of it." if market.path != [1] else "All of it on the first day."
    return f"{named}: {sizes or 'no move'} (prices in percent, rates in basis points). {pace}"


def the_scenario(figures: DrillFigures) -> Iterator[Section]:
    drill = figures.drill
    scenario, habits = drill.scenario, drill.scenario.participants
    rows = [[figures.defaulter(e.name), _defaulter(figures, e)] for e in scenario.defaults]
    rows += [
        ["Market", _market(drill)],
        [
            "Simulated bidders",
            f"Set to be absent in {percent_text(habits.absent)} of auctions, late in "
            f"{percent_text(habits.late)}, too wide in {percent_text(habits.wide)}, and to mistake "
            f"the sign in {percent_text(habits.wrong_sign)}. Seed {number_text(scenario.seed)}.",
        ],
    ]
    nominated = {
        "all groups": scenario.participants.mandatory,
        **scenario.participants.mandatory_in,
    }
    if said := [f"In {group}: {listed(own, 'firm')}." for group, own in nominated.items() if own]:
        rows.append(["Nominated to bid", " ".join(said)])
    rows.append(["Surprises, as announced", "\n".join(surprises.in_words(drill)) or "None."])
    yield Section(title="The scenario", rows=rows, wide=1)
    if steered := list(drill.book.events.filter(action="drill.controlled").order_by("pk")):
        yield Section(
            title="What the controller changed",
            head=["When", "By", "Change"],
            rows=[[when(each.at), each.actor, each.text] for each in steered],
            wide=2,
        )
    if drill.limits:
        yield Section(title="What the data could not support", lines=drill.limits)


def disclosed_figures(drill: Drill) -> Iterator[Section]:
    if drill.scenario.ccp.figures:
        rows = [
            [each.title, each.text, each.basis.capitalize(), each.source]
            for each in Seating(drill.scenario).ccp.figures.values()
        ]
        head = ["Figure", "Value", "Basis", "Reference or reason"]
        yield Section(title="What was disclosed", head=head, rows=rows, figures=[1], wide=3)


def ccp_name(drill: Drill) -> str:
    if fund := drill.scenario.ccp.figures:
        return f"A model of {fund.fund}"
    return drill.book.ccp_name or Book.live().ccp_name or "The CCP"
