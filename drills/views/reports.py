from collections.abc import Iterator
from functools import cached_property
from statistics import mean

from django.http import HttpResponse
from django.shortcuts import get_object_or_404

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.members import access as members
from dmp.members.models import Member
from dmp.web.blocks import Block, Buttons, Facts, Getter, Note, Table
from dmp.web.doors import ANYONE, Done, Operation, Page
from dmp.web.fields import Day, Line, Paragraph
from dmp.web.layout import Tabs
from dmp.web.values import Badge, Link, Percent, text
from drills.models import Drill
from drills.report.content import PARTS, content_from, title_of
from drills.report.figures import DrillFigures
from drills.report.opening import rulebooks, source_of
from drills.report.people import DISTANCE
from drills.scorecards import NO_TIME, Scorecard, scorecards
from drills.services import findings
from drills.views.findings import findings_table
from drills.views.reading import headlines_of, section_blocks
from drills.views.sign_off import ReportPdf, SignReport, current_file, sign_off_blocks


def _cards(page: Page, drill: Drill) -> dict[str, Scorecard]:
    # While a drill runs, a bidder's distance from the best price would say too much.
    over = page.user.is_staff or drill.state == Drill.State.FINISHED
    return scorecards(drill) if over else {}


def _distance(share: float | None) -> Percent | None:
    return None if share is None else Percent(round(share, 3))


def _totals(book: Book, card: Scorecard) -> Json:
    return {
        "Invited": len(card.rounds),
        "Obliged": card.obliged,
        "Took part": card.took_part,
        "Minimums missed": card.missed,
        "Minutes to first valid bid": round(mean(card.minutes)) if card.minutes else None,
        "Distance": _distance(card.distance),
        "Would have been fined": book.money(card.fined),
    }


class Scorecards(Page):
    """A member sees only its own."""

    route = "drills/<drill>/scorecards/"
    heading = "Scorecards"
    tab = ("drill", 10)
    who = ANYONE
    drill: Drill

    def blocks(self) -> Iterator[Block]:
        cards = _cards(self, self.drill)
        firms = members.firms(self.user).filter(book=self.book, code__in=cards)
        yield Note(DISTANCE)
        yield Table(
            "Scorecards",
            (
                {"Member": firm.code}
                | _totals(self.book, cards[firm.code])
                | {"Details": Link("By auction", FirmScorecard.url(firm=firm))}
                for firm in firms.order_by("is_simulated", "code")
            ),
            empty="Scorecards appear when the drill has finished.",
        )


class FirmScorecard(Page):
    route = "firms/<firm>/scorecard/"
    heading = "One firm's scorecard in a drill"
    who = ANYONE
    firm: Member

    def title(self) -> str:
        return f"Scorecard of {text(self.firm.name)}"

    def blocks(self) -> Iterator[Block]:
        drill = get_object_or_404(Drill, book=self.book)
        card = _cards(self, drill).get(self.firm.code, Scorecard())
        yield Facts({"Drill": drill} | _totals(self.book, card))
        yield Table(
            "Auctions",
            card.rounds,
            {
                "Auction": "title",
                "Minimum": "min_units",
                "Missed": "missed",
                "Won": "won",
                "Minutes to first valid bid": lambda each: (
                    "No valid bid" if each.minutes is None else round(each.minutes)
                ),
                "Counts": lambda each: Badge(NO_TIME) if each.rushed else "Yes",
                "Distance": lambda each: _distance(each.distance),
                "Juniorised": lambda each: Percent(each.junior),
            },
            empty="Auctions appear when the drill has finished.",
        )
        yield Note(DISTANCE)


def _compared(figures: DrillFigures) -> Json:
    """The keys of 0.1.0 are of members in person."""
    people, simulated = figures.people, figures.simulated
    return {
        "Drill": Link(title_of(figures.drill), figures.drill.get_absolute_url()),
        "firms_that_bid|Firms that bid in person": people.bid,
        "minimums_met|Minimums met in person": people.share_met,
        "minutes_to_first_valid_bid|Minutes to first valid bid in person": people.minutes,
        "Groups closed in time": figures.closed_in_time,
        "fines|Fines in person": people.fines,
        "Simulated seats that bid": simulated.bid,
        "Simulated minimums met": simulated.share_met,
        "Simulated fines": simulated.fines,
    }


class Report(Page):
    route = "drills/<drill>/report/"
    heading = "Report for the regulator"
    tab = ("drill", 20)
    names_seats = False
    drill: Drill

    @cached_property
    def figures(self) -> DrillFigures:
        return DrillFigures(self.drill)

    def pdf(self) -> HttpResponse:
        return current_file(self.drill)

    def screen(self) -> Iterator[Block]:
        drill, content = self.drill, content_from(self.figures)
        yield Buttons(*map(self.button, (AddFinding, SignReport, ReportPdf)))
        yield from sign_off_blocks(drill, content)
        yield headlines_of(content)
        tabs = {
            label: [block for section in part for block in section_blocks(section)]
            for label, part in zip(PARTS, content.pages, strict=False)
        }
        nothing = "None yet, and none is open from an earlier drill."
        tabs[PARTS[0]].append(findings_table("Findings", self.figures.findings, nothing))
        yield Tabs(tabs)

    def blocks(self) -> Iterator[Block]:
        """With the keys of 0.1.0."""
        drill, figures = self.drill, self.figures
        yield from self.screen()
        took_part = [seat.firm.code for seat in figures.seats if seat.took_part]
        nobody = "None: those invited did nothing" if figures.seats else "None: all were simulated"
        yield Facts(
            {
                "Drill": title_of(drill),
                "State": drill.state,
                "CCP": source_of(drill),
                "Rulebook": rulebooks(figures),
                "Staff": drill.scenario.timetable.staff,
                "Members in person": ", ".join(took_part) or nobody,
                "Ledger balanced": figures.is_balanced,
            }
        )
        columns: dict[str, Getter] = {
            "Defaulter": lambda each: figures.defaulter(each.portfolio.case.member.code),
            "Group": "portfolio.group.code",
            "Default": "portfolio.case.effective_at",
            "Holding period ended": "portfolio.holding_ends",
            "Closed out": "portfolio.closed_at",
            "In time": lambda each: Badge(each.verdict, released="Yes" if each.in_time else "No"),
            "Held positions": "held_positions",
        }
        yield Table("Timeline against holding periods", figures.timings, columns)
        both = (figures, figures.last_comparable)
        yield Table("Compared with the last drill", [_compared(each) for each in both if each])


class AddFinding(Operation):
    """Later drills' reports carry it until it is closed."""

    route = "drills/<drill>/findings/"
    heading = "Add a finding"
    drill: Drill
    text = Paragraph()
    owner = Line()
    due_on = Day(help_text="A real date, not one on the drill's clock.")

    def run(self, data: Json) -> Done:
        findings.add(self.user, self.drill, **data)
        return Done(url=Report.url(drill=self.drill))
