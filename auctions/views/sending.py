"""Bidders: entering, confirming and withdrawing a bid."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

from django import forms
from pydantic import RootModel

from auctions import access
from auctions.imports import read_ladder
from auctions.models import Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.document import Line
from auctions.services import bidding, chain
from auctions.views.ladders import counted_units, ladder_table
from dmp.core import limits
from dmp.core.documents import Json, parse, read_json
from dmp.core.errors import Invalid, Refused
from dmp.files.views import decimal_choice
from dmp.store import keys
from dmp.tables.headers import MissingHeader
from dmp.users.models import User
from dmp.web import fields
from dmp.web.blocks import Block, Facts, Note
from dmp.web.doors import MEMBERS, STAFF, Done, Operation, Subject, subjects
from dmp.web.values import Deadline, moment

subjects.add("invitation", Subject(access.invitations, quickly=access.invitation))

EMPTY_ROWS = 4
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
        try:
            return parse(Ladder, read_json(value) if isinstance(value, str) else value or []).root
        except Invalid as error:
            raise forms.ValidationError(list(map(str, error.problems))) from None


@dataclass
class Confirmation(Block):
    template = "auctions/confirmation.html"
    url: str
    hidden: Json
    doubts: list[str]
    back: str


class OnInvitation(Operation):
    who = MEMBERS
    token_scope = "bid"
    invitation: Invitation

    def title(self) -> str:
        return f"{self.heading}: {self.invitation}"

    def check(self) -> None:
        if not self.user.is_staff:
            access.require_bidder(self.user, self.invitation)
        chain.check_open(self.invitation.auction, self.book.now())

    def blocks(self) -> Iterator[Block]:
        auction = self.invitation.auction
        yield Facts(
            {
                "Deadline": Deadline(auction.closes_at),
                "Your minimum": f"{self.invitation.min_units:,} unit(s)",
                "Guide value": f"{auction.money(auction.guide)} a unit",
                "Maximum spread": None
                if auction.max_spread is None
                else auction.money(auction.max_spread),
            }
        )

    def review(self, lines: list[Line], seen: int | None) -> Iterator[Block]:
        """`seen` is the version of the firm's bid that the user started from."""
        invitation, auction = self.invitation, self.invitation.auction
        yield Note("Not sent yet. Check it, then confirm before the deadline.", "next")
        yield from self.blocks()
        history = access.own_content(self.user, invitation)
        if len(history) > (seen or 0):
            latest, content = history[-1]
            yield Note(f"Your firm has since sent {latest}. Confirming replaces it.", "bad")
            yield ladder_table("The bid that stands", auction, access.lines_of(content))
        if (short := invitation.min_units - counted_units(auction, lines)) > 0:
            yield Note(f"This leaves you {short:,} unit(s) short of your minimum.", "bad")
        yield ladder_table("Your bid", auction, lines)
        hidden = {
            "lines": json.dumps(bidding.Bid(lines, self.received_at).stored_lines()),
            "request_id": uuid4().hex,
            "replaces": len(history),
        }
        url = SubmitBid.url(invitation=invitation)
        yield Confirmation(url, hidden, bidding.slips(auction, lines), self.back())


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
        bid = bidding.Bid(
            lines,
            self.received_at,
            data["request_id"] or uuid4().hex,
            data["replaces"],
            data.get("confirm", False),
            Channel.API if self.api else Channel.BROWSER,
        )
        sent = bidding.submit(self.user, self.invitation, bid)
        return acknowledgement(sent) if isinstance(sent, Submission) else sent


def acknowledgement(sent: Submission) -> Done:
    message = f"Received {moment(sent.received_at)} as {sent}. Receipt {sent.commitment[:12]}."
    receipt = sent.receipt | {"content": keys.unseal(sent.sealed)}
    url = sent.invitation.get_absolute_url()
    return Done(message, url, {"version": sent.version, "receipt": receipt})


class SubmitBid(Sending):
    """The lines replace your firm's whole bid."""

    route = "invitations/<invitation>/bids/"
    heading = "Confirm the bid"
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
        return (
            {}
            if self.api
            else {"request_id": uuid4().hex, "replaces": self.invitation.submissions.count()}
        )

    def run(self, data: Json) -> PendingBid | Done:
        return self.send([], data)


class LadderForm(OnInvitation):
    """Lines come from the rows of the form, or instead from pasted cells or a file."""

    template = "auctions/ladder.html"
    text = fields.Paragraph(100_000, required=False, strip=False, label="Paste from a spreadsheet")
    file = forms.FileField(required=False, label="Or upload the template")
    decimal = decimal_choice()

    def standing(self) -> list[Line]:
        return []

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        auction = self.invitation.auction
        standing = self.standing()
        whole = auction.calc_format == "single_unit"
        posted = sum(name.startswith("bid_") for name in self.data)
        count = 1 if whole else min(max(len(standing) + EMPTY_ROWS, posted), limits.BID_LINES)
        self.columns = [
            *([] if whole else ["units"]),
            "bid",
            *(["ask"] if auction.is_two_sided else []),
        ]
        self.columns += ["all_or_nothing"] if auction.hedge_id else []
        self.rows = range(1, count + 1)
        for row in self.rows:
            for name in self.columns:
                self.fields[f"{name}_{row}"] = _cell(name)
                if row <= len(standing):
                    self.initial[f"{name}_{row}"] = getattr(standing[row - 1], name)

    def ladder(self) -> list[list[Any]]:
        return [[self[f"{name}_{row}"] for name in self.columns] for row in self.rows]

    def other_fields(self) -> list[Any]:
        return [self[name] for name in self.base_fields]

    def entered(self, data: Json) -> list[Line]:
        if data["file"] or data["text"].strip():
            lines = self._read(
                data["file"].read() if data["file"] else data["text"].encode(), data["decimal"]
            )
        else:
            typed = {
                row: {name: data[f"{name}_{row}"] for name in self.columns} for row in self.rows
            }
            filled = {
                row: line
                for row, line in typed.items()
                if any(v is not None and v is not False for v in line.values())
            }
            if bare := [row for row, line in filled.items() if line["bid"] is None]:
                raise Invalid.at(f"bid_{bare[0]}", "This line needs a bid.")
            lines = [Line(**line) for line in filled.values()]
        if not lines:
            raise Invalid.at("", "Enter at least one line.")
        bidding.check_lines(self.invitation.auction, lines)
        return lines

    def _read(self, content: bytes, decimal: str) -> list[Line]:
        try:
            return read_ladder(content, decimal)
        except MissingHeader:
            # Cells copied without their header are in the form's own order.
            first = content.lstrip().partition(b"\n")[0]
            if b"\0" in content or any(chr(byte).isalpha() for byte in first if byte < 128):
                raise
            separator = (
                "\t" if b"\t" in first else ";" if b";" in first or len(self.columns) == 1 else ","
            )
            return read_ladder(
                separator.join([*self.columns, ""]).encode() + b"\n" + content, decimal
            )


def _cell(name: str) -> forms.Field:
    if name == "all_or_nothing":
        return fields.Flag(label="All or nothing")
    whole = name == "units"
    return fields.Number(
        required=False, whole=whole, least=1 if whole else None, label=name.capitalize()
    )


class EnterBid(LadderForm):
    """Nothing is sent until you confirm on the next page. In the API this only reads a file."""

    route = "invitations/<invitation>/enter/"
    heading = "Enter your bid"
    replaces = fields.Number(whole=True, least=0, required=False, widget=forms.HiddenInput)

    def standing(self) -> list[Line]:
        history = access.own_content(self.user, self.invitation)
        return access.lines_of(history[-1][1]) if history else []

    def defaults(self) -> Json:
        return {"replaces": self.invitation.submissions.count()}

    def run(self, data: Json) -> Done:
        self.check()
        lines = self.entered(data)
        return Done(
            "Not sent yet: post these lines to bids/.",
            data={
                "lines": bidding.Bid(lines, self.received_at).stored_lines(),
                "doubts": bidding.slips(self.invitation.auction, lines),
            },
            blocks=list(self.review(lines, data["replaces"])),
        )


class KeyByTelephone(LadderForm):
    """Only you and the approver that you name see these prices. The bid is marked as made by
    telephone, and counts from its approval."""

    route = "invitations/<invitation>/telephone/"
    heading = "Key a telephone bid"
    who = STAFF
    token_scope = "write"
    approver = fields.Pick(
        lambda door: User.objects.filter(kind="staff", is_active=True, is_simulated=False).exclude(
            pk=door.user.pk
        ),
        by="username",
    )

    def run(self, data: Json) -> PendingBid | Submission:
        bid = bidding.Bid(self.entered(data), self.received_at, channel=Channel.TELEPHONE)
        # The approver is shown any likely slip.
        return bidding.key_by_telephone(
            self.user, self.invitation, replace(bid, slips_confirmed=True), data["approver"]
        )
