"""What a drill's report says. Once the drill has finished, only its findings can change it."""

from collections.abc import Iterator
from datetime import timedelta

from django.utils import timezone

from dmp.books.models import Book
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.reports.rules import Content, Figure, Section
from dmp.wording import text
from drills.models import Drill, Finding
from drills.report import attention, default, opening, people
from drills.report.figures import DrillFigures
from drills.report.words import listed, span, when
from drills.scorecards import hurried_at
from waterfall import access as fund

MINUTE = timedelta(minutes=1)
PARTS = ("Summary", "Scenario", "The default", "Bidding")
WHAT_IF = (
    "This is a what-if on the default of real members. It is no test of the CCP's procedures, "
    "and has no report for the regulator."
)


def title_of(drill: Drill) -> str:
    """A what-if's own title names real members."""
    return f"Drill {drill.number}: a what-if" if drill.is_what_if else str(drill)


def content_of(drill: Drill) -> Content:
    return content_from(DrillFigures(drill))


def content_from(figures: DrillFigures) -> Content:
    drill = figures.drill
    with timezone.override(drill.book.zone):
        if drill.is_what_if:
            headlines, parts = [], [[Section(title="No report", lines=[WHAT_IF])]]
        else:
            headlines, parts = list(_headlines(figures)), _parts(figures)
        ended = drill.state == Drill.State.FINISHED
        return Content(
            ccp=opening.ccp_name(drill),
            case="a what-if"
            if drill.is_what_if
            else f"{drill.scenario.title} (drill {drill.number})",
            as_at="the end of the drill" if ended else f"{when(timezone.now())}, real time",
            to="the CCP's regulator" if drill.is_rehearsal else "the CCP's own staff",
            is_drill=True,
            headlines=headlines,
            pages=parts,
            runs_on=True,
        )


def _parts(figures: DrillFigures) -> list[list[Section]]:
    """In the order of `PARTS`, and then the findings."""
    warnings = [
        Section(title="What this drill does not show", lines=list(_cautions(figures))),
        Section(title="What needs attention", lines=list(attention.points(figures))),
    ]
    return [
        [
            *(each for each in warnings if each.lines),
            opening.the_drill(figures),
            people.who_took_part(figures),
        ],
        [*opening.the_scenario(figures), *opening.disclosed_figures(figures.drill)],
        [each for case in figures.cases for each in default.sections(figures, case)],
        [*people.bids_in_person(figures), people.comparison(figures)],
        [_findings(figures)],
    ]


def _cautions(figures: DrillFigures) -> Iterator[str]:
    drill, staff = figures.drill, figures.staffing
    if not drill.is_rehearsal:
        kind = "a bidder's practice" if drill.trainee_id else "a model of a CCP from public figures"
        yield f"This is {kind}. It does not count as a test of the CCP's own procedures."
    elif not drill.scenario.ccp.is_copy:
        yield "It was played in a fictional CCP, so its amounts say nothing of the CCP's resources."
    if drill.state != Drill.State.FINISHED:
        yield f"The drill has not finished: it is {drill.state}. {drill.error}".strip()
    if staff.simulated:
        whose = "part of the default" if staff.in_person else "the default"
        yield f"Simulated staff managed {whose}, so its times say nothing of the CCP's own."
    if rushed := figures.rushed:
        yield (
            "The drill was played to its end unattended, which left members no real time to bid "
            f"in {listed(map(str, rushed), 'auction')}. Their misses there are left out of every "
            "count, but the waterfall ranks their money as if they had chosen not to bid."
        )
        since = hurried_at(drill)
        for each in rushed:
            if each.opened_at and each.opened_at <= since:
                # Its deadline was set a moment before it opened.
                minutes = round((each.closes_at - each.opened_at) / MINUTE)
                yield (
                    f"{each} was cut short after {span(since - each.opened_at)} of its "
                    f"{span(minutes * MINUTE)}. A bid sent by then is counted."
                )
    if not figures.people.bid:
        yield "No member bid in person. Any price below comes from a simulated seat."


def _bidding_headlines(figures: DrillFigures) -> Iterator[Figure]:
    own, simulated, seats = figures.people, figures.simulated, figures.seats
    yield Figure(
        label="Members that bid in person",
        value=f"{own.bid:,} of {len(seats):,}" if seats else "None invited",
        beneath=f"Simulated seats: {simulated.bid:,} of {len(simulated.cards):,} bid.",
    )
    yield Figure(
        label="Minimums met in person",
        value=people.minimums_met(own),
        beneath=f"Simulated seats: {people.minimums_met(simulated).lower()}.",
    )


def _headlines(figures: DrillFigures) -> Iterator[Figure]:
    drill, currency = figures.drill, figures.drill.book.currency
    yield from _bidding_headlines(figures)
    yield Figure(
        label="Groups closed in time",
        value=figures.closed_in_time,
        beneath=f"The CCP's staff: {str(figures.staffing).lower()}.",
    )
    booked = [own.run.outcome for case in figures.cases if (own := fund.standing_booking(case))]
    used = Money.total((layer.used for each in booked for layer in each.layers), currency)
    uncovered = Money.total((each.total_uncovered for each in booked), currency)
    survivors = Money.total((each.from_survivors for each in booked), currency)
    yield Figure(
        label="Loss shared by the waterfall",
        value=str(used + uncovered) if booked else "Not booked",
        beneath=f"From survivors: {survivors}. Uncovered: {uncovered}." if booked else "",
    )
    yield Figure(
        label="Ledger balanced",
        value=text(figures.is_balanced),
        beneath="The booked loss against the cash flows.",
    )
    noted = figures.findings
    unclosed = [each for each in noted if each.status != Finding.Status.CLOSED]
    carried = sum(each.drill_id != drill.pk for each in unclosed)
    yield Figure(
        label="Findings not closed",
        value=f"{len(unclosed):,}",
        beneath=f"Of {counted(len(noted), 'finding')}. Carried over: {carried:,}.",
    )


def status_in_words(finding: Finding) -> str:
    live = Book.live()
    if finding.closed_at:
        return f"Closed on {text(live.local(finding.closed_at).date())}"
    return finding.get_status_display() + ", overdue" * finding.is_overdue(live.today())


def _findings(figures: DrillFigures) -> Section:
    drill = figures.drill
    rows = [
        [
            str(each.pk),
            each.text + f"\nNote: {each.note}" * bool(each.note),
            "This drill" if each.drill_id == drill.pk else f"Drill {each.drill.number}",
            each.owner,
            text(each.due_on),
            status_in_words(each),
        ]
        for each in figures.findings
    ]
    return Section(
        title="Findings, with those carried over",
        head=["No.", "Finding", "From", "Owner", "Due", "Status"],
        rows=rows,
        wide=1,
        lines=[
            "Each status is that of the day on which this was signed, or printed as a draft."
            if rows
            else "None was noted, and none is open from an earlier drill."
        ],
    )
