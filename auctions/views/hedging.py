from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, zip_longest
from typing import Any

from django.core.validators import MaxValueValidator

from auctions import access
from auctions.models import Auction, HedgePlan
from auctions.rules.formats import HEDGE
from auctions.services import doubts, hedging, setup
from auctions.views.reserves import reserve_field
from auctions.views.setup import OnPortfolio, TimedOperation, booked, route_note, units_field
from dmp.cases.models import CaseGroup
from dmp.cases.views.buttons import portfolio_buttons
from dmp.committees.access import recommended_parameters
from dmp.committees.models import Meeting
from dmp.committees.services import check_speaker
from dmp.committees.views import meeting_buttons
from dmp.core import limits
from dmp.core.documents import Json
from dmp.notices.safeguards import Questioned
from dmp.risk.views.margin import flags, risk_sections
from dmp.risk.views.profile import profile_blocks
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import (
    ANYONE,
    MEMBERS,
    STAFF,
    ButtonBar,
    Done,
    Operation,
    Page,
    Subject,
    subjects,
)
from dmp.web.fields import Flag, Line, Number, Pick
from dmp.web.layout import Headline, Headlines, Tabs
from dmp.web.values import Percent

subjects.add("hedge", Subject(access.hedge_plans))

CHARTED_FACTORS = 10
hedge_buttons = ButtonBar[HedgePlan]("hedge", released_as="on_hedge_page")


def plans_table(portfolio: CaseGroup, door: Page) -> Table:
    def margin(value: Decimal | None) -> object:
        return None if value is None else door.book.money(value)

    return Table(
        "Hedges",
        access.hedge_plans(door.user).filter(portfolio=portfolio),
        {
            "Hedge": lambda plan: plan,
            "Executed": "executed_at",
            "Margin before": lambda plan: margin(plan.margin_before),
            "Margin after": lambda plan: margin(plan.margin_after),
        },
    )


class Hedging(Page):
    route = "portfolios/<portfolio>/hedging/"
    heading = "Hedging"
    tab = ("portfolio", 30)
    portfolio: CaseGroup

    def title(self) -> str:
        return f"Hedging {self.portfolio}"

    def blocks(self) -> Iterator[Block]:
        if not self.portfolio.closed_at:
            yield route_note(self.portfolio)
        yield Buttons(self.button(ProposeHedge))
        yield plans_table(self.portfolio, self)
        yield Table(
            "Preferred instruments",
            hedging.preferred(self.portfolio),
            {
                "Instrument": str,
                "Lot size": "lot_size",
                "Cost a lot": lambda each: self.book.money(each.cost),
                "Surveyed lots": "liquidity",
            },
            empty="None. Import hedge instruments and liquidity surveys under Data.",
        )


@meeting_buttons.add()
class CommitteeHedges(Page):
    route = "meetings/<meeting>/hedges/"
    heading = "Proposed hedges"
    who = ANYONE
    meeting: Meeting

    def blocks(self) -> Iterator[Block]:
        if not self.user.is_staff:
            check_speaker(self.user, self.meeting)
        yield plans_table(self.meeting.portfolio, self)


@portfolio_buttons.add()
class ProposeHedge(OnPortfolio):
    """Finds the whole lots that leave the least margin plus cost, within surveyed liquidity.
    Options among the preferred instruments are used too."""

    route = "portfolios/<portfolio>/hedges/"
    heading = "Propose a hedge"
    cluster = Line(64, required=False)
    multiple = Number(
        whole=True,
        least=1,
        initial=1,
        validators=[MaxValueValidator(limits.UNITS)],
        label="In multiples of",
        help_text="For an auction, the number of units that it will have.",
    )
    by_hand = Flag(label="Start empty, and enter the lots by hand")

    def run(self, data: Json) -> HedgePlan:
        return hedging.propose(
            self.user,
            self.portfolio,
            data["cluster"],
            multiple=data["multiple"],
            solve=not data["by_hand"],
        )


class HedgePage(Page):
    route = "hedges/<hedge>/"
    heading = "A hedge"
    who = ANYONE
    hedge: HedgePlan

    def title(self) -> str:
        return str(self.hedge)

    def blocks(self) -> Iterator[Block]:
        plan = self.hedge
        effect = hedging.effect(plan)
        if plan.executed_at and self.user.is_staff and not plan.portfolio.closed_at:
            yield route_note(plan.portfolio)
        yield from (Note(gap, "bad") for gap in effect.gaps())
        if not plan.executed_at and (why := hedging.why_outdated(plan)):
            yield Note(why, "bad")
        before, after = effect.margin_before, effect.margin_after
        tone = "good" if after.minor < before.minor else "warn"
        yield Headlines(
            Headline("Margin before", before, "An estimate"),
            Headline("Margin after", after, "An estimate", tone),
            Headline("Expected cost", effect.cost),
        )
        if not plan.executed_at:
            yield Buttons(
                *map(self.button, (AuctionHedge, ExecuteHedge, EditHedge)),
                *hedge_buttons.buttons(self),
            )
        yield Tabs(
            {
                "Lots": [
                    self.lots(),
                    self.summary(effect),
                    *(_quality(plan) if plan.solution else ()),
                ],
                "Before and after": _before_and_after(effect),
                "Risk in detail": _profiles(plan, effect),
            }
        )

    def summary(self, effect: hedging.Effect) -> Facts:
        before = effect.margin_before
        after = effect.margin_after
        auctions = list(self.hedge.auctions.all()) if self.user.is_staff else []
        return Facts(
            {
                "Estimated margin before": before,
                "Estimated margin after": after,
                "Limits of the estimate": flags(*effect.coverages),
                "Cut": Percent(round(1 - after.fraction / before.fraction, 3)) if before else None,
                "Expected cost": effect.cost,
                "Executed": self.hedge.executed_at,
                "Auctions": auctions or None,
                "Method": effect.coverages[1].method,
            }
        )

    def lots(self) -> Table:
        def bought(each: Any) -> int:
            return self.hedge.lots.get(str(each), 0)

        return Table(
            "Lots",
            hedging.preferred(self.hedge.portfolio, self.hedge.cluster),
            {
                "Instrument": str,
                "lots|Lots that the CCP buys": bought,
                "Surveyed lots": "liquidity",
                "At or past the limit": lambda each: abs(bought(each)) >= each.liquidity,
            },
        )


def _quality(plan: HedgePlan) -> Iterator[Block]:
    if (found := hedging.solution_of(plan)) is None:
        verdict, figures = "The lots were changed by hand, so this is not known.", {}
    else:
        verdict = "No other whole lots leave less margin plus cost."
        if not found.is_best:
            limit = "time" if found.out_of_time else "work"
            verdict = f"Not proved the best: the solver stopped at its limit of {limit}."
        figures = {
            "Other lots could save at most": plan.book.money(Decimal(found.gap)),
            "As a share of the unhedged margin": Percent(round(found.gap_share, 6)),
        }
    yield Facts({"Verdict": verdict, **figures}, "How good the lots were when proposed")


def _profiles(plan: HedgePlan, effect: hedging.Effect) -> Iterator[Block]:
    """Each table before the hedge, and its twin after it, at the latest prices."""
    before, after = (
        profile_blocks(plan.book, effect.contracts, held, f"{when} the hedge")
        for held, when in zip(effect.held, ("before", "after"), strict=True)
    )
    return filter(None, chain.from_iterable(zip_longest(before, after)))


def latest_hedge(portfolio: CaseGroup) -> Iterator[Block]:
    """For the Risk page, which shows the book as it stands: the hedge's other side."""
    if not (plan := portfolio.hedges.last()) or portfolio.closed_at or not plan.lots:
        return
    if not plan.executed_at and hedging.why_outdated(plan):
        return
    effect = hedging.effect(plan)
    yield Facts(
        {
            "Latest hedge": plan,
            "State of the hedge": "Executed" if plan.executed_at else "Proposed",
            "Margin before the hedge": effect.margin_before,
            "Margin after the hedge": effect.margin_after,
            "Limits of these margins": flags(*effect.coverages),
        },
        "Before and after the latest hedge",
    )
    held, when = (effect.held[0], "before") if plan.executed_at else (effect.held[1], "after")
    yield from profile_blocks(plan.book, effect.contracts, held, f"{when} the hedge")


risk_sections.add("latest hedge", latest_hedge)


def _before_and_after(effect: hedging.Effect) -> Iterator[Block]:
    margins = {"Before": effect.margin_before, "After": effect.margin_after}
    yield charts.bars(
        "Estimated margin", {when: {when: float(each.amount)} for when, each in margins.items()}
    )
    pairs = {
        factor: {"Before": effect.before.get(factor, 0), "After": after}
        for factor, after in effect.after.items()
    }
    largest = sorted(pairs, key=lambda factor: -max(map(abs, pairs[factor].values())))
    bars = {
        f"{factor}, {when.lower()}": {when: value}
        for factor in largest[:CHARTED_FACTORS]
        for when, value in pairs[factor].items()
    }
    yield charts.bars("Sensitivities, per basis point or percent", bars)
    yield Table(
        "Sensitivities",
        (
            {"Factor": factor} | {when: round(value) for when, value in pairs[factor].items()}
            for factor in largest
        ),
    )


class OnHedge(Operation):
    hedge: HedgePlan

    def check(self) -> None:
        hedging.check_editable(self.hedge)


class EditHedge(OnHedge):
    route = "hedges/<hedge>/edit/"
    heading = "Change the lots"
    who = STAFF | MEMBERS
    instrument = Pick(
        lambda door: door.book.instruments.filter(
            as_hedge__in=hedging.preferred(door.hedge.portfolio, door.hedge.cluster).values("pk")
        )
    )
    lots = Number(whole=True, help_text="Positive if the CCP buys; 0 leaves it out.")

    def stored(self) -> Json:
        return {f"Lots of {code}": lots for code, lots in self.hedge.lots.items()}

    def run(self, data: Json) -> None:
        hedging.edit(self.user, self.hedge, data["instrument"].as_hedge, data["lots"])


class TradeHedge(OnHedge):
    def check(self) -> None:
        hedging.check_executable(self.hedge)


class ExecuteHedge(Questioned, TradeHedge):
    """The hedge joins the portfolio that is later sold or auctioned."""

    route = "hedges/<hedge>/execute/"
    heading = "Record a bilateral trade"
    counterparty = Pick(lambda door: door.book.members.current())
    premium = Number(help_text="What the CCP pays beyond the value at the latest prices.")
    reference = Line()

    def doubts(self, data: Json) -> Iterator[str]:
        return doubts.of_hedge(self.hedge, data["premium"])

    def run(self, data: Json) -> Done:
        return booked(hedging.execute_bilaterally(self.user, self.hedge, **data))


class AuctionHedge(TimedOperation, TradeHedge):
    route = "hedges/<hedge>/auction/"
    heading = "Set up a hedging auction"
    units = units_field()
    distance = Number(least=0, help_text="Added to the winners' spread to give the maximum spread.")
    hedge_minimum = Number(
        whole=True, least=1, required=False, label="Minimum for each participant"
    )
    reserve = reserve_field()

    def defaults(self) -> Json:
        advised = recommended_parameters(self.hedge.portfolio)
        known = {name: value for name, value in advised.items() if name in self.base_fields}
        return super().defaults() | known

    def run(self, data: Json) -> Auction:
        return hedging.put_to_auction(self.user, self.hedge, setup.Terms(format=HEDGE.name, **data))
