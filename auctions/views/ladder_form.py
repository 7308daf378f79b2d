"""Entering a ladder: typed, pasted or uploaded, by a bidder or by staff on the telephone."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

from django import forms

from auctions import access
from auctions.imports import ladder_table
from auctions.models import Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.document import Line
from auctions.rules.outlook import Outlook
from auctions.rules.sealed import spelled
from auctions.services import bidding
from auctions.services.bid_advice import cost_of_missing, warnings
from auctions.views.desk import Desk
from auctions.views.ladders import outlook_of
from auctions.views.sending import ENTRY_FORM, WITHDRAWAL_WAITS, OnInvitation, as_cells
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.files.views import decimal_choice
from dmp.store.fields import NumberBox
from dmp.users.models import User
from dmp.web import fields, unsent
from dmp.web.blocks import Block, Note
from dmp.web.doors import STAFF, Done, Door, Operation

EMPTY_ROWS = 4


def cell_field(column: str) -> forms.Field:
    field: forms.Field
    if column == "all_or_nothing":
        field = fields.Flag(label="All or nothing")
    elif column == "units":
        field = fields.Number(required=False, whole=True, least=1, label="Units")
    else:
        field = fields.Number(required=False, label=column.capitalize())
    # The stylesheet sizes a cell by it.
    vars(field)["column"] = column
    return field


def typing_advice(invitation: Invitation) -> str:
    return advice_for(invitation.auction, invitation.min_units, outlook_of(invitation))


def advice_for(offered: bidding.Offered, minimum: int, outlook: Outlook) -> str:
    """As JSON, for the script that explains each line as it is typed."""
    advice = {
        "currency": offered.currency,
        "minimum": minimum,
        "mostRows": limits.BID_LINES if offered.mechanism.divisible else 1,
        "maxSpread": outlook.max_spread,
        "prospects": [vars(each) for each in outlook.prospects],
    }
    return json.dumps(advice, default=float)


def typed_lines(data: Json, columns: Sequence[str], rows: range, prefix: str = "") -> list[Line]:
    lines = []
    for row in rows:
        cells = {column: data[f"{prefix}{column}_{row}"] for column in columns}
        if cells["bid"] is not None:
            lines.append(Line(**cells))
        elif any(value is not None and value is not False for value in cells.values()):
            raise Invalid.at(f"{prefix}bid_{row}", "This line needs a bid.")
    return lines


class TypedLines(Operation):
    """A form whose cells are added as it is bound. It has a `decimal` field."""

    stylesheets: ClassVar[Sequence[str]] = ("auctions/desk.css",)

    @cached_property
    def resumed(self) -> dict[str, str]:
        """What was sent after the sign-in had ended."""
        return unsent.take(self.request)

    def resumed_notes(self) -> Iterator[Note]:
        if self.resumed:
            yield Note(unsent.KEPT, "bad")

    def posted_cells(self, prefix: str) -> list[Any]:
        sent = self.data or self.resumed
        return [sent[name] for name in sent if name.startswith(prefix)]

    def ready_cells(self) -> None:
        if self.resumed:
            self.initial = {name: self.resumed.get(name) for name in self.fields}
        mark = (self.data or self.resumed).get("decimal")
        for each in self.fields.values():
            if isinstance(each.widget, NumberBox) and mark in (".", ","):
                each.widget.point = mark


class LadderRows(TypedLines):
    """One ladder, for `auctions/ladder_form.html`."""

    most_rows = limits.BID_LINES
    sends = "Review"

    def add_rows(self, offered: bidding.Offered, standing: Sequence[Line] = ()) -> None:
        self.on_offer, self.columns = offered, offered.mechanism.columns
        self.rows = range(1, self._row_count(len(standing)) + 1)
        for row in self.rows:
            self.fields |= {f"{column}_{row}": cell_field(column) for column in self.columns}
        self.initial.update(as_cells(list(standing)))
        self.ready_cells()

    def _row_count(self, standing: int) -> int:
        if "units" not in self.columns:
            return 1
        posted = self.posted_cells("bid_")
        filled = max(standing, sum(map(bool, posted)))
        return min(max(filled + EMPTY_ROWS, len(posted)), self.most_rows)

    def ladder(self) -> list[list[Any]]:
        return [[self[f"{column}_{row}"] for column in self.columns] for row in self.rows]

    def other_fields(self) -> list[Any]:
        return [self[name] for name in self.base_fields]


class LadderForm(OnInvitation, LadderRows):
    """Lines come from the rows of the form, or instead from pasted cells or a file."""

    template = "auctions/ladder.html"
    # What was read from a workbook although the sender may not have seen it.
    hidden_lines: Sequence[str] = ()
    unread_columns: Sequence[str] = ()
    text = fields.Paragraph(
        100_000,
        required=False,
        strip=False,
        label="Paste from a spreadsheet",
        error_messages={"max_length": f"This is too long. {limits.BID.rule}"},
    )
    file = forms.FileField(required=False, label="Or upload the template")
    decimal = decimal_choice("Work it out")

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.add_rows(self.invitation.auction, access.standing_bid(self.user, self.invitation))

    def blocks(self) -> Iterator[Block]:
        yield from self.resumed_notes()
        yield from self.before_sending()

    def advice(self) -> str:
        return typing_advice(self.invitation)

    def entered(self, data: Json) -> list[Line]:
        if data["file"] or data["text"].strip():
            # One byte more than is allowed is enough to refuse the file.
            most = limits.BID.file_bytes + 1
            content = data["file"].read(most) if data["file"] else data["text"].encode()
            table = ladder_table(content, self.columns, data["decimal"])
            table.check_currency(self.invitation.auction.currency)
            lines, self.hidden_lines = [Line(**row) for row in table], table.hidden
            known = ", ".join(self.columns)
            self.unread_columns = [
                f'"{heading}" was not read: this bid has the columns {known}.'
                for heading in table.ignored
            ]
        else:
            lines = typed_lines(data, self.columns, self.rows)
        if not lines:
            raise Invalid.at("", "Enter at least one line.")
        bidding.check_lines(self.invitation.auction, lines)
        return lines


class EnterBid(LadderForm):
    """This only reads your lines. Nothing is sent until you confirm them."""

    route = resumed_at = ENTRY_FORM
    heading = "Enter your bid"
    template = "auctions/desk.html"
    changes_nothing = True
    replaces = fields.Number(whole=True, least=0, required=False, widget=forms.HiddenInput)

    @classmethod
    def beside(cls, page: Door) -> Self:
        """The empty form, for the desk. Raises Refused if this user cannot bid now."""
        form = cls._with(page.request, page.user, page.objects())
        form.check()
        form.bind()
        return form

    @cached_property
    def desk(self) -> Desk:
        return Desk(self, self.invitation)

    def blocks(self) -> Iterator[Block]:
        yield from self.resumed_notes()
        yield from self.desk.live()

    def if_missed(self) -> str:
        return cost_of_missing(self.invitation) if self.invitation.min_units else ""

    def defaults(self) -> Json:
        return {"replaces": self.invitation.submissions.count()}

    def run(self, data: Json) -> Done:
        self.check()
        if "change" in self.data:
            raise Invalid.at("", "Not sent. Change the lines, then review them again.")
        lines = self.entered(data)
        read = {
            "lines": spelled(lines),
            "doubts": bidding.slips(self.invitation.auction, lines),
            "warnings": [
                *self.hidden_lines,
                *self.unread_columns,
                *warnings(self.invitation, lines),
            ],
        }
        review = list(self.review(lines, data["replaces"]))
        unseen = (*self.hidden_lines, *self.unread_columns)
        review[1:1] = [Note(f"{each} Check that you mean it.", "bad") for each in unseen]
        return Done("Not sent yet: post these lines to bids/.", data=read, blocks=review)


def _other_staff(door: "KeyByTelephone") -> Any:
    return User.active_staff().exclude(pk=door.user.pk)


class KeyByTelephone(LadderForm):
    """Only you and the approver that you name see these prices. The bid is marked as made by
    telephone, and counts from its approval."""

    route = resumed_at = "invitations/<invitation>/telephone/"
    heading = "Key a telephone bid"
    who = STAFF
    token_scope = "write"
    approver = fields.Pick(_other_staff, by="username")
    withdraw = fields.Flag(label="The caller withdraws the firm's bid instead")

    def run(self, data: Json) -> PendingBid | Submission | Done:
        lines = [] if data["withdraw"] else self.entered(data)
        if self.hidden_lines and not self.api:
            raise Invalid.at("file", f"{self.hidden_lines[0]} Show it or delete it first.")
        if self.unread_columns and not self.api:
            raise Invalid.at("", f"{self.unread_columns[0]} Rename it or delete it first.")
        # The approver is shown any likely slip.
        bid = bidding.Bid(lines, self.received_at, slips_confirmed=True, channel=Channel.TELEPHONE)
        keyed = bidding.key_by_telephone(self.user, self.invitation, bid, data["approver"])
        if isinstance(keyed, PendingBid) and not (lines or self.api):
            return Done(WITHDRAWAL_WAITS, keyed.get_absolute_url())
        return keyed
