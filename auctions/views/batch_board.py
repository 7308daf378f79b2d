"""Staff: a batch's lots side by side, and who has still to bid for which."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from auctions.models import Auction, Batch, Invitation
from auctions.rules.terms import NO_CUT
from auctions.services import batch_awards, batches, closing
from auctions.services.turnout import Turnout
from auctions.views import batch_decisions as steps
from auctions.views import room
from auctions.views.costs import batch_headlines, better_or_worse, gain_against_mid, lot_ladders
from auctions.views.cut_offs import far_price_notes
from auctions.views.price_ladder import STYLESHEET
from auctions.views.terms import deadline
from dmp.cases.services.losses import work_out_once
from dmp.cases.views.portfolio import ccp_payment
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Page
from dmp.web.layout import Drawn, Headlines, Tabs
from dmp.web.values import Badge

State = Auction.State
# The most pressing first.
NEXT: dict[str, tuple[str, tuple[Any, ...]]] = {
    State.CLOSED: (
        "Choose where to stop in each closed lot, and ask to award before the bids lapse.",
        (steps.AwardBatch, steps.AnnounceToBatch),
    ),
    State.DRAFT: (
        "Check the lots and who must bid, then ask to open. To change one, open that lot.",
        (steps.OpenBatch, steps.MoveBatchDeadline, steps.CancelBatch),
    ),
    State.OPEN: (
        "Bids are sealed until the deadline, when each lot closes by itself.",
        (steps.AnnounceToBatch, steps.MoveBatchDeadline, steps.CancelBatch),
    ),
}


def _traded(auction: Auction) -> bool:
    return auction.state in (State.CLOSED, State.AWARDED) and auction.outcome.sold > 0


def _cover(turnout: Turnout, auction: Auction) -> Badge | None:
    answered, owed = turnout.cover(auction)
    return (
        Badge(f"{answered:,} of {owed:,}", "good" if answered == owed else "warn") if owed else None
    )


class BatchPage(Page):
    route = "batches/<batch>/"
    heading = "A batch of lots"
    stylesheets = (STYLESHEET,)
    batch: Batch

    def title(self) -> str:
        return str(self.batch)

    def blocks(self) -> Iterator[Block]:
        lots = batches.lots(self.batch)
        yield from self.what_to_do(lots)
        if traded := [each for each in lots if _traded(each)]:
            gain = batch_awards.against_mid(self.batch, dict.fromkeys(traded, NO_CUT))
            facts = {"Against mid-market": better_or_worse(gain)}
            yield Facts(facts, "All lots together, at today's FX rates")
        yield Table("Lots", lots, self.columns(lots))
        if sealed := [each for each in lots if each.state in Auction.SEALED]:
            yield self.participants(Turnout(sealed))

    def screen(self) -> Iterator[Block]:
        work_out_once(self.batch.case)
        lots = batches.lots(self.batch)
        running = Turnout([each for each in lots if each.state == State.OPEN])
        drafts = Turnout([each for each in lots if each.state == State.DRAFT])
        ended = {each: NO_CUT for each in lots if each.calculation_id}
        headlines = [
            *(batch_headlines(self.batch, ended) if ended else ()),
            *(room.open_headlines(running) if running.auctions else ()),
            *(room.draft_headlines(drafts) if drafts.auctions and not running.auctions else ()),
        ]
        yield from room.with_headlines(Headlines(*headlines), self.what_to_do(lots))
        yield from room.ringing(running, may_key_bids=self.user.manages_defaults)
        yield lot_ladders({each: NO_CUT for each in lots if _traded(each)})
        columns = self.columns(lots)
        if running.obliged:
            columns["Mandatory cover in"] = lambda each: _cover(running, each)
        sealed = running if running.auctions else drafts
        table = Drawn(
            Table("Lots", lots, columns).short(without=("deadline", "mid") if ended else ())
        )
        if sealed.auctions:
            yield Tabs({"Lots": table, "Participants": Drawn(self.participants(sealed).short())})
        else:
            yield table

    def what_to_do(self, lots: list[Auction]) -> Iterator[Block]:
        running = [each for each in lots if each.state in Auction.UNDER_WAY]
        yield from (Note(doubt, "bad") for doubt in batches.doubts_of(running))
        for each in running:
            if each.outage:
                yield Note(f"Outage at {each}. {each.outage}", "bad")
            if each.state == State.OPEN:
                yield from job_failures(self, closing.close_auction, auction_id=str(each.pk))
            elif each.state == State.CLOSED:
                yield from far_price_notes(each, named=True)
        stages = [NEXT[state] for state in NEXT if any(each.state == state for each in running)]
        doors = [door for _, own in stages for door in own]
        if rests := batch_awards.rests(self.batch):
            left = f"{counted(len(rests), 'lot')} left units unsold."
            stages.append((f"{left} Auction them again, or sell them from the group's page.", ()))
            doors.append(steps.AuctionRests)
        done = "Every lot is decided. The case's overview says what to do next."
        yield Note(stages[0][0] if stages else done, "next")
        yield Buttons(*map(self.button, dict.fromkeys(doors)))

    def columns(self, lots: list[Auction]) -> dict[str, Any]:
        columns: dict[str, Any] = {
            "Lot": lambda each: each,
            "State": "get_state_display",
            "Deadline": deadline,
            "Units": "units",
            "mid|Mid-market, a unit": lambda each: each.money(each.mid),
        }
        if not any(each.calculation_id for each in lots):
            return columns | {"Margin": lambda each: self.book.money(each.portfolio_margin)}
        return columns | {
            "Sold": lambda each: each.outcome.sold if _traded(each) else None,
            "Proceeds": lambda each: ccp_payment(each.outcome.proceeds) if _traded(each) else None,
            "Against mid-market": lambda each: (
                better_or_worse(gain_against_mid(each)) if _traded(each) else None
            ),
        }

    def participants(self, turnout: Turnout) -> Table:
        """Who has bid, and never what."""
        bids = {each.pk for each in turnout.bidding}
        opened = {id: each for id, each in turnout.auctions.items() if each.opened_at}
        firms = defaultdict(list)
        for each in turnout.invited:
            firms[each.code].append(each)

        def missing(own: list[Invitation]) -> Any:
            due = [each for each in own if each.min_units and each.auction_id in opened]
            if not (wanting := [opened[each.auction_id] for each in due if each.pk not in bids]):
                return Badge("None", "good") if due else None
            return Badge("Every lot", "bad") if len(wanting) == len(due) > 1 else wanting

        return Table(
            "Participants",
            firms.items(),
            {
                "Firm": lambda row: row[0],
                "Lots invited to": lambda row: len(row[1]),
                "Lots obliged in": lambda row: sum(each.min_units > 0 for each in row[1]),
                "Lots bid for": lambda row: sum(each.pk in bids for each in row[1]),
                "Still to bid for": lambda row: missing(row[1]),
            },
        )
