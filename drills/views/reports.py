from collections.abc import Iterator
from decimal import Decimal
from statistics import mean

from django.shortcuts import get_object_or_404

from dmp.books.models import Book
from dmp.cases.models import CaseGroup
from dmp.cases.views.case import timeline_chart
from dmp.core.documents import Json
from dmp.members import access as members
from dmp.members.models import Member
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, Done, Operation, Page
from dmp.web.fields import Day, Line, Paragraph
from dmp.web.values import Badge, Link, Percent
from drills.models import Drill
from drills.scorecards import Scorecard, scorecards
from drills.services import control
from waterfall import access as fund
from waterfall.services.booking import is_balanced
from waterfall.views.allocation import layers_chart

DISTANCE = (
    "Distance is how far the firm's best price lay from the best of all, as a share of one unit's "
    "margin."
)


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
        yield Note(DISTANCE)
        yield Table(
            "Scorecards",
            (
                {"Member": firm.code}
                | _totals(self.book, cards[firm.code])
                | {"Details": Link("By auction", FirmScorecard.url(firm=firm))}
                for firm in members.firms(self.user).filter(book=self.book, code__in=cards)
            ),
            empty="Scorecards appear when the drill has finished.",
        )


class FirmScorecard(Page):
    route = "firms/<firm>/scorecard/"
    heading = "One firm's scorecard in a drill"
    who = ANYONE
    firm: Member

    def title(self) -> str:
        return f"Scorecard of {self.firm.name}"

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
                "Distance": lambda each: _distance(each.distance),
                "Juniorised": lambda each: Percent(each.junior),
            },
            empty="Auctions appear when the drill has finished.",
        )
        yield Note(DISTANCE)


def _headline(drill: Drill) -> Json:
    cards = scorecards(drill).values()
    groups = CaseGroup.objects.filter(case__book=drill.book)
    obliged = sum(card.obliged for card in cards)
    minutes = [each for card in cards for each in card.minutes]
    return {
        "Drill": drill,
        "Firms that bid": sum(bool(card.took_part) for card in cards),
        "Minimums met": Percent(round(1 - sum(card.missed for card in cards) / obliged, 3))
        if obliged
        else None,
        "Minutes to first valid bid": round(mean(minutes)) if minutes else None,
        "Groups closed in time": f"{sum(map(_in_time, groups))} of {len(groups)}",
        "Fines": drill.book.money(sum((card.fined for card in cards), Decimal(0))),
    }


def _in_time(portfolio: CaseGroup) -> bool:
    return portfolio.closed_at is not None and portfolio.closed_at <= portfolio.holding_ends


class Report(Page):
    route = "drills/<drill>/report/"
    heading = "Report for the regulator"
    tab = ("drill", 20)
    drill: Drill

    def blocks(self) -> Iterator[Block]:
        drill, book, scenario = self.drill, self.book, self.drill.scenario
        yield Facts(
            {
                "Drill": book.title,
                "State": drill.state,
                "CCP": "A frozen copy of the CCP's data"
                if scenario.ccp.source == "live"
                else "Generated",
                "Rulebook": "; ".join(dict.fromkeys(case.rulebook() for case in book.cases.all())),
                "Staff": scenario.timetable.staff,
                "Members in person": ", ".join(scenario.participants.people)
                or "None: all were simulated",
                "Ledger balanced": book.cases.exists() and all(map(is_balanced, book.cases.all())),
            }
        )
        yield Table(
            "Timeline against holding periods",
            CaseGroup.objects.filter(case__book=book)
            .select_related("case__member", "group")
            .order_by("case", "group__code"),
            {
                "Defaulter": "case.member.code",
                "Group": str,
                "Default": "case.effective_at",
                "Holding period ended": "holding_ends",
                "Closed out": "closed_at",
                "In time": lambda each: (
                    Badge("Yes", "good") if _in_time(each) else Badge("No", "bad")
                ),
            },
        )
        for case in book.cases.all():
            if portfolios := list(case.groups.all()):
                yield timeline_chart(portfolios)
            if booking := fund.standing_booking(case):
                yield layers_chart(booking.run.outcome)
        last = Drill.objects.filter(
            pk__lt=drill.pk, state=Drill.State.FINISHED, trainee=None
        ).first()
        yield Table(
            "Compared with the last drill", [_headline(each) for each in (drill, last) if each]
        )
        yield Table(
            "Findings", drill.findings.all(), {"Finding": "text", "Owner": "owner", "Due": "due_on"}
        )
        yield Buttons(self.button(AddFinding))


class AddFinding(Operation):
    route = "drills/<drill>/findings/"
    heading = "Add a finding"
    drill: Drill
    text = Paragraph()
    owner = Line()
    due_on = Day()

    def run(self, data: Json) -> Done:
        control.add_finding(self.user, self.drill, **data)
        return Done(url=Report.url(drill=self.drill))
