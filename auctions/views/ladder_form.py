"""Entering a ladder: typed, pasted or uploaded, by a bidder or by staff on the telephone."""

from collections.abc import Sequence
from typing import Any

from django import forms

from auctions import access
from auctions.imports import ladder_columns, ladder_table
from auctions.models import PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.document import Line
from auctions.services import bidding
from auctions.views.ladders import warnings
from auctions.views.sending import OnInvitation
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.files.views import decimal_choice
from dmp.users.models import User
from dmp.web import fields
from dmp.web.blocks import Note
from dmp.web.doors import STAFF, Done

EMPTY_ROWS = 4


def cell_field(column: str) -> forms.Field:
    if column == "all_or_nothing":
        return fields.Flag(label="All or nothing")
    if column == "units":
        return fields.Number(required=False, whole=True, least=1, label="Units")
    return fields.Number(required=False, label=column.capitalize())


def typed_lines(data: Json, columns: Sequence[str], rows: range, prefix: str = "") -> list[Line]:
    lines = []
    for row in rows:
        cells = {column: data[f"{prefix}{column}_{row}"] for column in columns}
        if cells["bid"] is not None:
            lines.append(Line(**cells))
        elif any(value is not None and value is not False for value in cells.values()):
            raise Invalid.at(f"{prefix}bid_{row}", "This line needs a bid.")
    return lines


class LadderForm(OnInvitation):
    """Lines come from the rows of the form, or instead from pasted cells or a file."""

    template = "auctions/ladder.html"
    most_rows = limits.BID_LINES
    # What was read from a workbook although the sender may not have seen it.
    hidden_lines: Sequence[str] = ()
    text = fields.Paragraph(
        100_000,
        required=False,
        strip=False,
        label="Paste from a spreadsheet",
        error_messages={"max_length": f"This is too long. {limits.BID.rule}"},
    )
    file = forms.FileField(required=False, label="Or upload the template")
    decimal = decimal_choice()

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        standing = access.standing_bid(self.user, self.invitation)
        self.columns = ladder_columns(self.invitation.auction)
        self.rows = range(1, self._row_count(len(standing)) + 1)
        for row in self.rows:
            self.fields |= {f"{column}_{row}": cell_field(column) for column in self.columns}
        for row, line in enumerate(standing, start=1):
            for column in self.columns:
                self.initial[f"{column}_{row}"] = getattr(line, column)

    def _row_count(self, standing: int) -> int:
        if "units" not in self.columns:
            return 1
        posted = [self.data[name] for name in self.data if name.startswith("bid_")]
        filled = max(standing, sum(map(bool, posted)))
        return min(max(filled + EMPTY_ROWS, len(posted)), self.most_rows)

    def ladder(self) -> list[list[Any]]:
        return [[self[f"{column}_{row}"] for column in self.columns] for row in self.rows]

    def other_fields(self) -> list[Any]:
        return [self[name] for name in self.base_fields]

    def entered(self, data: Json) -> list[Line]:
        if data["file"] or data["text"].strip():
            # One byte more than is allowed is enough to refuse the file.
            most = limits.BID.file_bytes + 1
            content = data["file"].read(most) if data["file"] else data["text"].encode()
            table = ladder_table(content, self.columns, data["decimal"])
            table.check_currency(self.invitation.auction.currency)
            lines, self.hidden_lines = [Line(**row) for row in table], table.hidden
        else:
            lines = typed_lines(data, self.columns, self.rows)
        if not lines:
            raise Invalid.at("", "Enter at least one line.")
        bidding.check_lines(self.invitation.auction, lines)
        return lines


class EnterBid(LadderForm):
    """This only reads your lines. Nothing is sent until you confirm them."""

    route = "invitations/<invitation>/enter/"
    heading = "Enter your bid"
    changes_nothing = True
    replaces = fields.Number(whole=True, least=0, required=False, widget=forms.HiddenInput)

    def defaults(self) -> Json:
        return {"replaces": self.invitation.submissions.count()}

    def run(self, data: Json) -> Done:
        self.check()
        if "change" in self.data:
            raise Invalid.at("", "Not sent. Change the lines, then review them again.")
        lines = self.entered(data)
        read = {
            "lines": bidding.Bid(lines, self.received_at).stored_lines(),
            "doubts": bidding.slips(self.invitation.auction, lines),
            "warnings": [*self.hidden_lines, *warnings(self.invitation, lines)],
        }
        review = list(self.review(lines, data["replaces"]))
        review[1:1] = [Note(f"{each} Check that you mean it.", "bad") for each in self.hidden_lines]
        return Done("Not sent yet: post these lines to bids/.", data=read, blocks=review)


def _other_staff(door: "KeyByTelephone") -> Any:
    return User.active_staff().exclude(pk=door.user.pk)


class KeyByTelephone(LadderForm):
    """Only you and the approver that you name see these prices. The bid is marked as made by
    telephone, and counts from its approval."""

    route = "invitations/<invitation>/telephone/"
    heading = "Key a telephone bid"
    who = STAFF
    token_scope = "write"
    approver = fields.Pick(_other_staff, by="username")
    withdraw = fields.Flag(label="The caller withdraws the firm's bid instead")

    def run(self, data: Json) -> PendingBid | Submission:
        lines = [] if data["withdraw"] else self.entered(data)
        if self.hidden_lines and not self.api:
            raise Invalid.at("file", f"{self.hidden_lines[0]} Show it or delete it first.")
        # The approver is shown any likely slip.
        bid = bidding.Bid(lines, self.received_at, slips_confirmed=True, channel=Channel.TELEPHONE)
        return bidding.key_by_telephone(self.user, self.invitation, bid, data["approver"])
