"""Bidders: confirming and withdrawing a bid."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import uuid4

from django import forms
from pydantic import RootModel

from auctions import access
from auctions.models import Batch, Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.document import Line
from auctions.rules.sealed import spelled
from auctions.services import bidding, chain, outlook, pending_bids
from auctions.services.bid_advice import shortfall, warnings
from auctions.views.ladders import own_ladder
from auctions.views.obligations import whose_bid
from auctions.views.questions import announcement_notes
from auctions.views.terms import announced_facts, money_or_none
from dmp.core import limits
from dmp.core.documents import Json, parse, read_json
from dmp.core.errors import Invalid, Refused, abridged
from dmp.core.words import counted
from dmp.store.fields import unambiguous
from dmp.tables.spellings import number_readings
from dmp.users.models import User
from dmp.web import arrival, fields
from dmp.web.blocks import Block, Facts, Note, Submit
from dmp.web.doors import MEMBERS, Done, Operation, Subject, subjects
from dmp.web.values import Button, Deadline, Price, moment, text

subjects.add("invitation", Subject(access.invitations, quickly=access.invitation))

ENTRY_FORM = "invitations/<invitation>/enter/"
WITHDRAWAL_WAITS = "Nothing is withdrawn yet: the bid stands until a second person approves this."
Ladder = RootModel[list[Line]]
PRICE = {"oneOf": [{"type": "string"}, {"type": "number"}]}


class Lines(forms.JSONField):
    widget = forms.HiddenInput
    schema = {
        "type": "array",
        "items": {
            "type": "object",
            "required": ["bid"],
            "properties": {
                "units": {"type": "integer"},
                "bid": PRICE,
                "ask": PRICE,
                "all_or_nothing": {"type": "boolean"},
            },
        },
    }

    def to_python(self, value: Any) -> Any:
        if isinstance(value, str) and len(value) > limits.BID.json_bytes:
            raise forms.ValidationError(limits.BID.rule)
        try:
            return self.read(read_json(value) if isinstance(value, str) else value or [])
        except Invalid as error:
            raise forms.ValidationError(list(map(str, abridged(error.problems)))) from None

    def read(self, given: Any) -> Any:
        if isinstance(given, list) and len(given) > limits.BID.rows:
            raise forms.ValidationError(limits.BID.rule)
        return parse(Ladder, given).root

    def run_validators(self, value: Any) -> None:
        """Django's would spell out every line, to look for a null that no number holds."""

    def bound_data(self, data: Any, initial: Any) -> Any:
        """Django would parse the refused lines after all, to show them again."""
        return super().bound_data(data, initial) if len(data or "") <= limits.BID.json_bytes else []


@dataclass
class Confirmation(Block):
    template = "auctions/confirmation.html"
    invitation: Invitation
    hidden: Json
    # The same lines as the entry form's cells, for going back to change them.
    cells: Json
    doubts: list[str]
    # Where it confirms the bids for several of its lots.
    batch: Batch | None = None


def _as_typed(price: Decimal) -> str:
    """With separators, and so that none can be read as a decimal mark."""
    grouped = text(Price(price))
    if len(set(number_readings(grouped).values())) == 1:
        return grouped
    return unambiguous(price) if "." in grouped else f"{grouped}.00"


def as_cells(lines: list[Line]) -> Json:
    return {
        f"{column}_{row}": _as_typed(value) if isinstance(value, Decimal) else value
        for row, line in enumerate(lines, start=1)
        for column, value in line.model_dump(exclude={"by"}, exclude_defaults=True).items()
    }


def check_can_bid(user: User, invitation: Invitation, at: datetime) -> None:
    if not user.is_staff:
        access.require_bidder(user, invitation)
    bidding.check_taking_part(invitation)
    chain.check_open(invitation.auction, at)


def bidding_facts(invitation: Invitation) -> Json:
    auction = invitation.auction
    return {
        "Deadline": Deadline(auction.closes_at),
        "Your minimum": counted(invitation.min_units, "unit"),
        "Guide value": f"{auction.money(auction.guide)} a unit",
        "Units on offer": auction.known_units,
        "Maximum spread": money_or_none(auction, auction.max_spread),
        "Distance": money_or_none(auction, auction.distance),
        **announced_facts(auction),
        "Grading scale": outlook.grading_scale(auction),
    }


def replaces_waiting(user: User, invitation: Invitation, prefix: str = "") -> Iterator[Note]:
    for each in access.pending_bids(user).filter(invitation=invitation):
        noun = pending_bids.noun_for(each)
        yield Note(
            f"{prefix}A {noun} that {each.entered_by} entered awaits approval. This replaces it.",
            "warn",
        )


def bid_from(door: Operation, lines: list[Line], data: Json) -> bidding.Bid:
    return bidding.Bid(
        lines,
        door.received_at,
        data["request_id"] or uuid4().hex,
        data["replaces"],
        data.get("confirm", False),
        Channel.API if door.api else Channel.BROWSER,
        arrival.arrived(door.request),
    )


class OnInvitation(Operation):
    who = MEMBERS
    token_scope = "bid"
    bound = limits.BID
    invitation: Invitation

    def title(self) -> str:
        return f"{self.heading}: {self.invitation}"

    def check(self) -> None:
        check_can_bid(self.user, self.invitation, self.book.now())

    def blocks(self) -> Iterator[Block]:
        return self.before_sending()

    def before_sending(self) -> Iterator[Block]:
        invitation = self.invitation
        yield from replaces_waiting(self.user, invitation)
        yield from announcement_notes(invitation)
        yield from whose_bid(self.user, invitation)
        yield Facts(bidding_facts(invitation))

    def review(self, lines: list[Line], seen: int | None) -> Iterator[Block]:
        """`seen` is the version of the firm's bid that the user started from."""
        invitation = self.invitation
        auction = invitation.auction
        yield Note("Not sent yet. Check it, then confirm before the deadline.", "next")
        yield from self.before_sending()
        history = access.own_content(self.user, invitation)
        if len(history) > (seen or 0):
            latest, content = history[-1]
            yield Note(f"Your firm has since sent {latest}. Confirming replaces it.", "bad")
            yield own_ladder("The bid that stands", invitation, access.lines_of(content))
        if short := shortfall(invitation, lines):
            yield Note(short, "bad")
        yield own_ladder("Your bid", invitation, lines)
        hidden = {
            "lines": json.dumps(spelled(lines)),
            "request_id": uuid4().hex,
            "replaces": len(history),
        }
        yield Confirmation(invitation, hidden, as_cells(lines), bidding.slips(auction, lines))


class Sending(OnInvitation):
    request_id = fields.Line(
        64,
        required=False,
        widget=forms.HiddenInput,
        help_text="Your own id: a retry with the same one never doubles the bid.",
    )
    replaces = fields.Number(
        whole=True,
        least=0,
        required=False,
        widget=forms.HiddenInput,
        help_text="The version that you saw. Needed to replace a colleague's bid.",
    )

    def send(self, lines: list[Line], data: Json) -> PendingBid | Done:
        sent = bidding.submit(self.user, self.invitation, bid_from(self, lines, data))
        if not isinstance(sent, Submission):
            return sent if lines or self.api else Done(WITHDRAWAL_WAITS, sent.get_absolute_url())
        done = acknowledgement(sent)
        return replace(done, data=done.data | {"warnings": warnings(self.invitation, lines)})


def acknowledgement(sent: Submission) -> Done:
    message = f"Received {moment(sent.received_at)} as {sent}. Receipt {sent.commitment[:12]}."
    if sent.overtaken_by:
        message += f" Version {sent.overtaken_by} was received later, and stands instead."
    elif sent.withdrawn:
        message = f"Your bid is withdrawn. {message}"
    receipt = sent.receipt | {"content": access.receipt_content(sent)}
    url = sent.invitation.get_absolute_url()
    return Done(message, url, {"version": sent.version, "receipt": receipt})


class SubmitBid(Sending):
    """The lines replace your firm's whole bid."""

    route = "invitations/<invitation>/bids/"
    heading = "Confirm the bid"
    resumed_at = ENTRY_FORM
    lines = Lines()
    confirm = fields.Flag(label="I have checked the signs and sizes")

    def run(self, data: Json) -> PendingBid | Done:
        try:
            return self.send(data["lines"], data)
        except chain.Outdated:
            if self.api:
                raise
            return Done(blocks=list(self.review(data["lines"], data["replaces"])))


class Withdraw(Sending):
    """Your firm will have no bid in this auction, unless it bids again before the deadline."""

    route = "invitations/<invitation>/withdraw/"
    heading = "Withdraw the bid"

    def check(self) -> None:
        super().check()
        if not (latest := self.invitation.submissions.last()) or latest.withdrawn:
            raise Refused("You have no bid in.")

    def defaults(self) -> Json:
        if self.api:
            return {}
        return {"request_id": uuid4().hex, "replaces": self.invitation.submissions.count()}

    def run(self, data: Json) -> PendingBid | Done:
        try:
            return self.send([], data)
        except chain.Outdated:
            if self.api:
                raise
            self.check()
            changed = Note("Not withdrawn: your firm's bid has changed since you looked.", "bad")
            again = Button("Withdraw this bid", self.url(invitation=self.invitation))
            return Done(blocks=[changed, *self.blocks(), Submit(again, self.defaults())])

    def blocks(self) -> Iterator[Block]:
        yield from self.before_sending()
        standing = access.standing_bid(self.user, self.invitation)
        yield own_ladder("The bid that stands", self.invitation, standing)
