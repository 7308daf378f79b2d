"""The bidder's desk. Only `live` is fetched again while the page is open, so it stays cheap."""

from collections.abc import Iterator
from functools import cached_property

from django.utils.safestring import SafeString

from auctions import access
from auctions.models import Auction, Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.document import Line
from auctions.services import closing, outlook, penalties, pending_bids, unit_risk
from auctions.services.bid_advice import cost_of_missing
from auctions.views import downloads, terms, unit
from auctions.views.fines import fine_of
from auctions.views.ladders import grade_shown, outlook_of, own_ladder
from auctions.views.obligations import obligation_with, whose_bid
from auctions.views.own_result import own_result
from auctions.views.questions import Ask, announcement_notes, own_questions
from auctions.views.sending import Withdraw
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Door
from dmp.web.layout import Container, Fold, Headline, Headlines, Tabs
from dmp.web.values import Button, Deadline, Link, Payment, Percent, Price, text

State = Auction.State
PREVIEW = "A preview of what this firm sees. Its bids are not shown."
CLIENTS_TOO = " Your clients' valid units count too, but you do not see them."


class Record(Container):
    """What the firm has sent. The stylesheet puts it under the form."""

    template = "auctions/desk_record.html"


class Result(Container):
    """The stylesheet hides the form once this is on the page."""

    template = "auctions/desk_result.html"


def version_row(invitation: Invitation, sent: Submission, channel: str, lines: list[str]) -> Json:
    receipt = downloads.Receipt.url(invitation=invitation)
    return {
        "Version": sent.version,
        "Received": sent.received_at,
        "By": "CCP staff" if sent.channel == Channel.TELEPHONE else sent.user.username,
        "Channel": channel,
        "Lines": lines or "Withdrawn",
        "Receipt": Link(sent.commitment[:12], f"{receipt}?version={sent.version}"),
    }


def how_to_price(invitation: Invitation) -> Working:
    missing = f"If you miss your minimum: {cost_of_missing(invitation)}"
    return Working([*terms.conventions(invitation.auction), missing], "How to price", open=True)


def _in_brief(line: Line) -> str:
    size = "All or nothing" if line.all_or_nothing else counted(line.size, "unit")
    ask = "" if line.ask is None else f", ask {text(Price(line.ask))}"
    return f"{size}: bid {text(Price(line.bid))}{ask}"


class Desk:
    def __init__(self, door: Door, invitation: Invitation) -> None:
        self.door, self.user = door, door.user
        self.invitation, self.auction = invitation, invitation.auction
        self.is_running = self.auction.state in Auction.SEALED
        self.sees_prices = access.sees_prices(self.user, invitation)

    @cached_property
    def sent(self) -> list[Submission]:
        return list(self.invitation.submissions.select_related("user"))

    @cached_property
    def standing(self) -> list[Line]:
        return access.unseal(self.sent[-1]).lines if self.sent and self.sees_prices else []

    @cached_property
    def waiting(self) -> list[PendingBid]:
        return list(PendingBid.objects.filter(invitation=self.invitation).waiting())

    def live(self) -> Iterator[Block]:
        invitation, auction = self.invitation, self.auction
        if self.user.is_staff:
            yield Note(PREVIEW)
        yield from announcement_notes(invitation)
        if auction.state == State.OPEN and self.door.book.now() >= auction.closes_at:
            yield from job_failures(self.door, closing.close_auction, auction_id=str(auction.pk))
        if self.is_running:
            yield from self._while_running()
        else:
            yield Result([*self._lapsed(), self._result(), *own_result(self.user, invitation)])
        yield Record(self._record())

    def _while_running(self) -> Iterator[Block]:
        if void := access.why_void(self.invitation):
            yield Note(void, "bad")
        yield from whose_bid(self.user, self.invitation)
        deadline = Headline("Deadline", Deadline(self.auction.closes_at))
        yield Headlines(deadline, self._obligation(), *self._yardsticks())
        for each in self.waiting:
            yield from self._awaiting(each)

    def _obligation(self) -> Headline:
        invitation, least = self.invitation, self.invitation.min_units
        latest, waiting = next(reversed(self.sent), None), next(reversed(self.waiting), None)
        duty = obligation_with(self.user, invitation, latest, waiting)
        beneath = f"Your minimum is {counted(least, 'unit')}." if least else "You have no minimum."
        if least and self.standing:
            cover = outlook_of(invitation).cover(self.standing, least)
            beneath = f"{counted(cover.valid, 'unit')} bid toward a minimum of {least:,}."
            if not (cover.short or cover.is_certain):
                beneath += " Whether they count depends on others."
        has_clients = self.auction.invitations.filter(via=invitation.firm_id)
        if least and duty.tone == "bad" and latest and has_clients.exists():
            beneath += CLIENTS_TOO
        return Headline("Your obligation", duty.text, beneath, duty.tone)

    def _yardsticks(self) -> Iterator[Headline]:
        auction = self.auction
        units = auction.known_units
        size = f"{counted(units, 'unit')} on offer." if units else "The number of units is secret."
        if guide := auction.money(auction.guide):
            size = f"{'You would receive' if guide.minor < 0 else 'You would pay'} this. {size}"
        yield Headline("Guide value of a unit", guide, size)
        for label, amount in terms.announced_facts(auction).items():
            yield Headline(label, amount, "For one unit.")
        margin = outlook.stated_margin(auction)
        if scale := outlook.grading_scale(auction):
            beneath = f"A unit's margin is {margin or 'not stated'}."
            yield Headline("Grading scale", scale, beneath)
        elif outlook.states_margin(auction):
            yield Headline("Margin of a unit", margin or "Not stated")

    def _awaiting(self, pending: PendingBid) -> Iterator[Block]:
        """Staff and coordinators may not open it, and nor may the firm open a telephone bid."""
        if not self.sees_prices:
            return
        who = "CCP staff" if pending.approver_id else pending.entered_by
        noun = pending_bids.noun_for(pending)
        until = f"Version {self.sent[-1].version} stands" if self.standing else "You have no bid in"
        yield Note(
            f"A {noun} that {who} entered awaits a second person. {until} until then.", "warn"
        )
        if not pending.approver_id:
            yield Buttons(Button(f"Open the waiting {noun}", pending.get_absolute_url()))

    def _lapsed(self) -> Iterator[Note]:
        undecided = self.invitation.pending_bids.filter(decided=False, replaces=len(self.sent))
        if self.sees_prices and (last := undecided.last()):
            yield Note(pending_bids.what_became_of(last), "warn")

    def _result(self) -> Headlines | None:
        invitation, auction = self.invitation, self.auction
        judged = penalties.standing(auction).get(invitation.code)
        if auction.state != State.AWARDED and not judged:
            return None
        won, own = invitation.units_won, invitation.outcome
        cash = (
            Payment(own.pays) if won and own and access.sees_result(self.user, invitation) else ""
        )
        trade = f"{counted(won, 'unit')} won" if won else "Nothing won"
        shown = [Headline("Your trade", trade, cash, "good" if won else "plain")]
        if judged and not invitation.is_direct_client:
            first = judged.used_sooner
            beneath = grade_shown(judged) or f"{counted(judged.missed, 'unit')} missed."
            tone = "bad" if first else "good"
            shown.append(Headline("Contribution used sooner", Percent(first), beneath, tone))
        if judged:
            fine, label = fine_of(invitation), "Claim" if judged.claim else "Fine"
            shown.append(Headline(label, str(fine or "None"), tone="bad" if fine else "good"))
        return Headlines(*shown)

    def _record(self) -> Iterator[Block]:
        door, invitation = self.door, self.invitation
        if self.standing and self.auction.state not in (State.AWARDED, State.FAILED):
            title = f"your_standing_bid|Your standing bid: {self.sent[-1]}"
            yield own_ladder(title, invitation, self.standing)
        batch = None if self.user.is_staff else self.auction.batch
        yield Buttons(
            Button(f"All your lots in {batch}", batch.bidders_url) if batch else None,
            door.button(Withdraw) if self.standing and self.is_running else None,
            door.button(Ask),
        )
        if self.sent and self.sees_prices:
            rows = [self._version(each) for each in reversed(self.sent)]
            hint = f"{counted(len(rows), 'version')}, each with its receipt"
            yield Fold("What your firm has sent", Table("History", rows), hint=hint)
        yield from own_questions(invitation)

    def _version(self, sent: Submission) -> Json:
        lines = [_in_brief(line) for line in access.unseal(sent).lines]
        return version_row(self.invitation, sent, sent.get_channel_display(), lines)

    def lot(self) -> SafeString:
        """Drawn once, beside the form."""
        tabs = Tabs({"lot|The unit and its risk": self._unit(), "Terms": self._terms()})
        return tabs.draw(self.door.request, self.door.request.GET)

    def _unit(self) -> Iterator[Block]:
        auction, risk = self.auction, unit_risk.risk_of(self.auction)
        yield from unit.shown_positions(auction)
        yield unit.Files(downloads.UnitFile.priced_links(self.invitation))
        if margins := unit.estimated_margins(auction, risk):
            yield Facts(margins)
        elif risk and not outlook.states_margin(auction):
            yield Note("The CCP lacks the data to estimate this unit's margin.")
        yield from unit.risk_blocks(auction, risk)

    def _terms(self) -> Iterator[Block]:
        invitation, auction = self.invitation, self.auction
        own = {"Your minimum": invitation.min_units, "Why": invitation.reason}
        # These two change while the page is open, and the live part has them.
        moving = dict.fromkeys(("State", "Deadline") if self.is_running else ())
        yield Facts(terms.terms_facts(auction) | own | moving)
        yield how_to_price(invitation)
        yield Working(terms.how_bids_are_judged(auction), "How bids are judged", open=True)
        yield from terms.reserve_and_layers(auction)
        yield Buttons(self.door.button(downloads.Commitment))
