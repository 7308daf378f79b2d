"""Opening a round, changing it while it runs, and running it again."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from django.db import transaction

from auctions import access
from auctions.models import Auction, Invitation, Question
from auctions.rules.unit_risk import UnitRisk
from auctions.services import (
    chain,
    closing,
    doubts,
    hedging,
    participants,
    reserves,
    setup,
    slicing,
    stakes,
    unit_risk,
)
from auctions.services.telling import in_one_message, tell_bidders, tell_firm
from auctions.services.turnout import latest_bids, with_a_bid
from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.services.positions import require_held
from dmp.core.errors import Invalid, Refused
from dmp.core.signatures import digest
from dmp.core.words import counted
from dmp.jobs.services import job, schedule
from dmp.notices.services import Message, notify_staff
from dmp.store import keys
from dmp.users.models import User
from dmp.wording import moment

State = Auction.State
KEPT_IN_A_RERUN = (
    "lot",
    "title",
    "format",
    "product",
    "cluster",
    "currency",
    "hedge",
    "units",
    "side",
    "max_spread",
    "distance",
    "risk_parameter",
    "more_terms",
    "hedge_minimum",
    "portfolio_margin",
)


def check_opening(auction: Auction) -> None:
    participants.require_draft(auction)
    if auction.hedge:
        hedging.check_current(auction.hedge)
    if auction.closes_at <= auction.book.now():
        raise Refused("The deadline has passed. Move it first.")
    if not auction.invitations.exists():
        raise Refused("Nobody is invited. Oblige or invite a member first.")
    least = auction.rules.hedge_least_participants
    if auction.hedge and auction.invitations.firms() < least:
        raise Refused(f"A hedging auction needs {least} participants. Appoint members.")


@dataclass
class Opening(Proposal):
    kind = "open_auction"
    auction: Auction

    def __post_init__(self) -> None:
        self.risk: UnitRisk | None = None

    def title(self) -> str:
        return f"Open {self.auction}"

    def describe(self) -> list[str]:
        auction = self.auction
        check_opening(auction)
        if not auction.hedge:
            require_held(auction.portfolio, setup.legs(auction, auction.units))
        return [
            *stakes.offer(auction),
            reserves.for_approver(auction),
            f"Bids close {moment(auction.closes_at)} and lapse {moment(auction.lapses_at)}.",
            *stakes.duties(auction),
        ]

    def background(self) -> list[str]:
        return [stakes.deepest_layer(self.auction), *doubts.of_auction(self.auction)]

    def prepare(self) -> None:
        self.risk = unit_risk.work_out(self.auction)

    def execute(self, by: User) -> Auction:
        auction = self.auction
        unit_risk.keep(auction, self.risk)
        auction.state = State.OPEN
        auction.opened_at = auction.book.now()
        auction.commitment = keys.signed(
            {
                "auction": str(auction.pk),
                "secret": digest(auction.secret),
                "terms": digest(auction.fixed_terms()),
                "reserve": reserves.commitment(auction),
            }
        )
        auction.save()
        _set_alarms(auction)
        auction.record(by, "opened", f"open until {moment(auction.closes_at)}.")
        tell_bidders(auction, "Invitation", _invitation_text)
        return auction


def _invitation_text(invitation: Invitation) -> str:
    auction, least = invitation.auction, invitation.min_units
    return (
        (f"You must bid for at least {counted(least, 'unit')}" if least else "You may bid")
        + f" by {moment(auction.closes_at)}. The portfolio is valued as of "
        f"{moment(auction.valuation_at)} and transfers {moment(auction.transfer_at)}. Bids that "
        f"are not awarded lapse {moment(auction.lapses_at)}. {reserves.MAY_APPLY}"
    )


def _set_alarms(auction: Auction) -> None:
    book, closes_at = auction.book, auction.closes_at
    schedule(book, closing.close_auction, at=closes_at, auction_id=str(auction.pk))
    if (warn_at := closes_at - timedelta(minutes=auction.rules.reminder_minutes)) > book.now():
        schedule(book, remind_bidders, at=warn_at, auction_id=str(auction.pk))


@job()
def remind_bidders(book: Book, auction_id: str) -> None:
    auction = Auction.objects.get(pk=auction_id)
    left = auction.closes_at - book.now()
    is_near = timedelta() < left <= timedelta(minutes=auction.rules.reminder_minutes)
    if auction.state != State.OPEN or not is_near:
        return
    if not (batch := auction.batch):
        _remind(auction)
        return
    # The first lot reminds for all that close with it.
    together = list(batch.lots.filter(state=State.OPEN, closes_at=auction.closes_at))
    if together[:1] == [auction]:
        with in_one_message(batch, "Reminder"):
            for each in together:
                _remind(each)


def _remind(auction: Auction) -> None:
    done = with_a_bid(latest_bids([auction.pk]))
    text = f"Your firm has no bid in. The deadline is {moment(auction.closes_at)}."
    tell_bidders(auction, "Reminder", lambda each: "" if each.pk in done else text)


def _stop_waiting_for(auction: Auction) -> None:
    """Bidders hear of a batch's closed lots together, so this lot may have held that up."""
    if auction.batch:
        closing.tell_of_closed_lots(auction.batch)


def check_sealed(auction: Auction) -> None:
    if auction.state not in Auction.SEALED:
        raise Refused("The bids are unsealed or void, so this is locked.")


def move_deadline(by: User, auction: Auction, closes_at: datetime, reason: str) -> None:
    with closing.holding(auction):
        check_sealed(auction)
        if closes_at <= auction.book.now() or (
            auction.opened_at and closes_at <= auction.closes_at
        ):
            raise Invalid.at(
                "closes_at", "It must lie ahead, and an open auction can only be extended."
            )
        delay = closes_at - auction.closes_at
        auction.closes_at = closes_at
        auction.lapses_at += delay
        auction.transfer_at += delay
        auction.save()
        auction.record(by, "extended", f"the deadline is now {moment(closes_at)}. {reason}")
        if auction.state == State.OPEN:
            _set_alarms(auction)
            tell_bidders(auction, "Extended", _invitation_text)
            _stop_waiting_for(auction)


def set_mid(by: User, auction: Auction, mid: Decimal) -> None:
    with writing(auction.book, auction):
        check_sealed(auction)
        auction.mid = mid
        auction.save()
        auction.record(by, "mid_set", f"the mid-market value is {auction.money(mid)} a unit.")


def cancel(by: User, auction: Auction, reason: str) -> None:
    with closing.holding(auction):
        check_sealed(auction)
        auction.state = State.CANCELLED
        auction.reason = reason
        auction.save()
        auction.record(by, "cancelled", f"cancelled. {reason}")
        slicing.rejoin(by, auction)
        if auction.opened_at:
            tell_bidders(
                auction, "Cancelled", lambda _: "All bids are void, and nobody is penalised."
            )
            _stop_waiting_for(auction)


def check_closed(auction: Auction) -> None:
    if auction.state != State.CLOSED:
        raise Refused(
            f"This auction is {auction.get_state_display().lower()}, not awaiting a decision."
        )


def set_aside(
    by: User, auction: Auction, reason: str, again: setup.Timing | None, *, was_down: bool = False
) -> Auction:
    """Ends a round without a trade. If nothing was sold, the next round is a last look."""
    with writing(auction.book, auction):
        check_closed(auction)
        auction.state = State.FAILED if auction.outcome.last_look else State.REJECTED
        auction.reason = reason
        if was_down and not auction.outage:
            auction.outage = f"{by} found that bidders could not reach the platform."[:200]
        auction.save()
        auction.record(by, "set_aside", f"not awarded. {reason} {auction.outage}".strip())
        tell_bidders(
            auction,
            "Not awarded",
            lambda _: "This round ends without a trade; your bids have lapsed.",
        )
        return next_round(by, auction, again) if again else auction


def next_round(by: User, old: Auction, timing: setup.Timing, units: int | None = None) -> Auction:
    """The same unit, shown the same way round, so that bidders' files still hold."""
    if old.hedge:
        hedging.check_current(old.hedge)
    now = old.book.now()
    unit = setup.unit_today(old)
    value = setup.value_of(old.portfolio, unit).amount
    kept = {name: getattr(old, name) for name in KEPT_IN_A_RERUN}
    if units and units != old.units:
        margin = old.book.money(old.portfolio_margin * units / old.units)
        kept |= {"units": units, "portfolio_margin": margin.amount}
    new = old.portfolio.auctions.create(
        **kept,
        **timing.checked(now),
        number=setup.next_number(old.portfolio),
        round=old.round + 1,
        # A request for quotes stays with the firms that were asked.
        is_last_look=old.state == State.FAILED and not old.mechanism.is_request,
        salt=secrets.token_hex(32),
        valuation_at=now,
        settlement_value=value,
        mid=old.mid + value - old.settlement_value,
    )
    reserves.carry_over(old, new)
    setup.store_items(new, unit)
    new.left_out.set(old.left_out.all())
    participants.invite_again(new, old)
    new.record(by, "drafted", "set up as a draft.")
    return new


def announce(by: User, auction: Auction, text: str) -> None:
    with writing(auction.book, auction):
        if not auction.opened_at:
            raise Refused("The auction has not opened.")
        auction.record(by, "announced", f"notice to all bidders: {text}")
        tell_bidders(auction, access.ANNOUNCEMENT, lambda _: text)


def ask(by: User, invitation: Invitation, text: str) -> Question:
    auction = invitation.auction
    with transaction.atomic():
        question = invitation.questions.create(at=auction.book.now(), text=text)
        chain.record(by, invitation, "auction.asked", "asked a question.")
        subject = f"{invitation.firm.code} asks about {auction}"
        notify_staff(
            auction.book,
            Message(subject, "A question awaits an answer.", auction.get_absolute_url()),
        )
        return question


def answer(by: User, question: Question, text: str) -> None:
    invitation = question.invitation
    with writing(question.book):
        question.answer = text
        question.save()
        invitation.auction.record(by, "answered", f"answered {invitation.firm.code}.")
        tell_firm(invitation, "Answer", "Your question is answered.")
