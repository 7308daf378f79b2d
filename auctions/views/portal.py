"""Bidders: what is open, the unit, their own bids and their own result."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from django.db.models import QuerySet
from django.http import Http404, HttpResponse

from auctions import access, unit_files
from auctions.models import Auction, Invitation, Submission
from auctions.rules.evidence import hidden
from auctions.services import penalties, rounds
from auctions.services.telling import refresh_bidders
from auctions.views import sending
from auctions.views.ladders import counted_units, ladder_table
from dmp import registry
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.signatures import digest
from dmp.store import keys
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Data, Facts, Note, Table, Working
from dmp.web.doors import ANYONE, MEMBERS, Door, Download, Operation, Page
from dmp.web.exports import json_file, rows_file
from dmp.web.fields import Paragraph
from dmp.web.values import Badge, Deadline, Link, Payment, Percent

State = Auction.State
ONE_WAY = "A bid is what you pay to take one unit as shown. A negative bid is what you receive."
TWO_WAY = (
    "An ask is what you receive to take the opposite of one unit. A negative ask is what you pay. "
    "Only one side will trade, and you are not told which."
)
FUTURES = (
    "Futures pass at the settlement prices shown, so price their expected variation margin, not "
    "their face value."
)


def terms_facts(auction: Auction) -> Json:
    def amount(value: Decimal | None) -> Money | None:
        return None if value is None else auction.money(value)

    return {
        "Format": auction.get_format_display(),
        "State": auction.get_state_display(),
        "Deadline": Deadline(auction.closes_at)
        if auction.state == State.OPEN
        else auction.closes_at,
        "Units": auction.known_units,
        "Number of participants": auction.invitations.count() if auction.hedge_id else None,
        "Guide value": auction.money(auction.guide),
        "Maximum spread": amount(auction.max_spread),
        "Distance": amount(auction.distance),
        "Risk parameter": amount(auction.risk_parameter),
        "Valued as of": auction.valuation_at,
        "Bids lapse": auction.lapses_at,
        "Positions transfer": auction.transfer_at,
    }


def unit_table(auction: Auction, items: QuerySet[Any]) -> Table:
    columns = {
        "Instrument": "code",
        "Type": "type",
        "Currency": "currency",
        "Quantity": "shown",
        "Settlement price": "mark",
    }
    return Table("unit|One unit, as bidders see it", items, columns, search=["instrument__code"])


def cost_of_missing(invitation: Invitation) -> str:
    """Only the formula and the cap, since a fine's amount could reveal the unit count."""
    rules = invitation.auction.rules
    rate, cap = (
        Money.rounded(each, rules.amounts_currency)
        for each in (rules.fine_per_percent, rules.fine_cap)
    )
    junior = "your contribution is used first, in proportion to the units missed"
    by_format = {
        "two_way": f"If units stay unsold, {junior}, and you are "
        f"fined {rate} per 1% of all units, at "
        f"most {cap}. A share of the loss on them can replace the fine.",
        "hedge": f"No fine, but {junior}.",
        "single_unit": "Your contribution is used first, and you are "
        f"fined {rate} per 1% of the fund that "
        f"you hold, at most {cap}.",
        "bond": f"For units not bid you are fined their margin, at most {cap}, and {junior}.",
    }
    return (
        by_format[invitation.auction.format]
        if invitation.min_units
        else "Nothing: bidding is voluntary."
    )


def obligation(user: User, invitation: Invitation) -> Badge:
    latest = invitation.submissions.last()
    if latest and not latest.withdrawn and access.sees_prices(user, invitation):
        lines = access.lines_of(keys.unseal(latest.sealed))
        short = invitation.min_units - counted_units(invitation.auction, lines)
        return (
            Badge(f"{short:,} more unit(s) needed", "bad")
            if short > 0
            else Badge("Bid is in", "good")
        )
    if latest and not latest.withdrawn:
        return Badge("Bid is in", "good")
    return (
        Badge(f"Bid for {invitation.min_units:,} unit(s)", "bad")
        if invitation.min_units
        else Badge("Voluntary")
    )


def auctions_at_a_glance(user: User, book: Book) -> Iterator[Block]:
    own = access.invitations(user).filter(auction__portfolio__case__book=book)
    name: Json = {
        "Auction": lambda each: Link(str(each.auction), each.get_absolute_url()),
        "For": "firm.code",
    }
    yield Table(
        "Open auctions",
        own.filter(auction__state=State.OPEN).order_by("auction__closes_at", "auction__number"),
        name
        | {
            "Deadline": lambda each: Deadline(each.auction.closes_at),
            "Your obligation": lambda each: obligation(user, each),
            "If you miss it": cost_of_missing,
        },
        search=["auction__title"],
        empty="None is open. You will be told here and by e-mail.",
    )
    if (ended := own.exclude(auction__state=State.OPEN)).exists():
        columns = name | {"State": "auction.get_state_display", "Closed": "auction.closes_at"}
        yield Table(
            "Earlier auctions",
            ended.order_by("-auction__number"),
            columns,
            search=["auction__title"],
        )


registry.member_home.add("10 auctions", auctions_at_a_glance)


def _note_visit(door: Door, invitation: Invitation, column: str) -> None:
    if not door.user.is_staff and getattr(invitation, column) is None:
        Invitation.objects.filter(pk=invitation.pk).update(**{column: door.book.now()})
        refresh_bidders(invitation)


class BidderPage(Page):
    """Staff see the same page as a preview, without the firm's bids."""

    route = "invitations/<invitation>/"
    heading = "An invitation to bid"
    who = ANYONE
    invitation: Invitation

    def title(self) -> str:
        return str(self.invitation)

    def blocks(self) -> Iterator[Block]:
        invitation, auction = self.invitation, self.invitation.auction
        _note_visit(self, invitation, "opened_at")
        if self.user.is_staff:
            yield Note("A preview of what this firm sees. Its bids are not shown.")
        if auction.state in (State.DRAFT, State.OPEN):
            yield Facts(
                {
                    "Your obligation": obligation(self.user, invitation),
                    "Time left": Deadline(auction.closes_at),
                }
            )
            yield Buttons(*map(self.button, (sending.EnterBid, sending.Withdraw, Ask)))
        else:
            yield from self.result()
        if access.sees_prices(self.user, invitation):
            yield from self.own_bids()
        yield Facts(
            terms_facts(auction) | {"Your minimum": invitation.min_units, "Why": invitation.reason},
            "Terms",
        )
        conventions = [ONE_WAY, *([TWO_WAY] if auction.is_two_sided else []), FUTURES]
        yield Working(
            [*conventions, f"If you miss your minimum: {cost_of_missing(invitation)}"],
            "How to price",
            open=True,
        )
        files = [
            Link(
                f"{part.capitalize()} as {kind.upper()}",
                f"{UnitFile.url(invitation=invitation)}?table={part}&export={kind}",
            )
            for part in unit_files.parts_held(auction)
            for kind in ("csv", "xlsx", "json")
        ]
        yield Facts({"Files for your risk system": files})
        yield unit_table(auction, unit_files.shown_items(auction))
        if questions := invitation.questions.all():
            yield Table(
                "Questions", questions, {"Asked": "at", "Question": "text", "Answer": "answer"}
            )
        yield Buttons(self.button(Commitment))
        yield Data(_commitment(auction))

    def own_bids(self) -> Iterator[Block]:
        invitation = self.invitation
        if waiting := access.pending_bids(self.user).filter(invitation=invitation):
            yield Table(
                "Awaiting a second person",
                waiting,
                {"Bid": lambda each: each, "Entered": "entered_at"},
            )
        if not (history := access.own_content(self.user, invitation)):
            return
        yield ladder_table("Your standing bid", invitation.auction, access.lines_of(history[-1][1]))
        yield Table(
            "History",
            [
                {
                    "Version": each.version,
                    "Received": each.received_at,
                    "By": "CCP staff" if each.channel == "telephone" else each.user.username,
                    "Channel": each.channel,
                    "Lines": [
                        ", ".join(f"{k} {v}" for k, v in line.items()) for line in content["lines"]
                    ]
                    or "Withdrawn",
                    "Receipt": Link(
                        each.commitment[:12],
                        f"{Receipt.url(invitation=invitation)}?version={each.version}",
                    ),
                }
                for each, content in reversed(history)
            ],
        )

    def result(self) -> Iterator[Block]:
        invitation, auction = self.invitation, self.invitation.auction
        if auction.state in (State.CLOSED, State.CANCELLED):
            yield Note(
                "Bidding has ended."
                + (" The result will appear here." if auction.state == State.CLOSED else ""),
                "next",
            )
            return
        own = invitation.result if auction.state == State.AWARDED else {}
        judged = penalties.standing_consequences(auction).get(invitation.firm.code, {})
        facts: Json = {"Units won": own.get("won", 0)}
        if own.get("won") and (self.user.is_staff or access.sees_prices(self.user, invitation)):
            facts["You take"] = (
                "The unit as shown" if auction.side == "bid" else "The opposite of the unit"
            )
            facts["Cash"] = Payment(auction.money(own["pays"]))
        if judged:
            facts |= {"Units missed": judged["missed"], "Grade": judged.get("grade")}
            facts |= {
                "Juniorised": Percent(judged["junior"]),
                "Seniorised": Percent(judged["senior"]),
            }
        yield Facts(facts, "Your result")


class UnitFile(Download):
    """`table` is listed, swaps or securities; `export` is csv, xlsx or json."""

    route = "invitations/<invitation>/unit/"
    heading = "The unit as a file"
    who = ANYONE
    invitation: Invitation

    def file(self) -> HttpResponse:
        auction, query = self.invitation.auction, self.request.GET
        parts = unit_files.parts_held(auction)
        part = query.get("table", parts[0])
        kind = query.get("export", "csv")
        if part not in parts:
            raise Invalid.at("table", f"must be {' or '.join(parts)}")
        _note_visit(self, self.invitation, "downloaded_at")
        rows = unit_files.rows(auction, part)
        name = f"{auction} {part}"
        if kind != "json":
            return rows_file(self.book, name, kind, rows)
        header = next(rows)
        return json_file(self.book, name, [dict(zip(header, row, strict=True)) for row in rows])


class Receipt(Download):
    """After the close it also proves that the bid was counted. Check it with `dmp verify`."""

    route = "invitations/<invitation>/receipt/"
    heading = "A signed receipt"
    who = MEMBERS
    invitation: Invitation

    def file(self) -> HttpResponse:
        history = {
            str(pair[0].version): pair for pair in access.own_content(self.user, self.invitation)
        }
        if (
            found := history.get(self.request.GET.get("version") or next(reversed(history), ""))
        ) is None:
            raise Http404
        submission, content = found
        proof = submission.receipt | {"content": content} | _path_to_head(submission)
        return json_file(self.book, f"receipt {self.invitation} {submission}", proof)


def _commitment(auction: Auction) -> Json:
    revealed = auction.secret if auction.portfolio.closed_at and auction.chain_head else None
    return {"commitment": auction.commitment, "head": auction.chain_head, "secret": revealed}


class Commitment(Download):
    """With the signed head once the auction has closed, and the direction and unit count once the
    group is closed out. Check it with `dmp verify`."""

    route = "invitations/<invitation>/commitment/"
    heading = "Download the CCP's signed commitment"
    who = ANYONE
    invitation: Invitation

    def check(self) -> None:
        if not self.invitation.auction.commitment:
            raise Refused("It is made when the auction opens.")

    def file(self) -> HttpResponse:
        auction = self.invitation.auction
        return json_file(self.book, f"commitment {auction}", _commitment(auction))


def _path_to_head(submission: Submission) -> Json:
    auction = submission.auction
    if not auction.chain_head:
        return {}
    chain = list(auction.submissions.defer("sealed").order_by("place"))
    before = chain[: submission.place - 1]
    return {
        "previous": before[-1].link if before else digest(auction.commitment["content"]),
        "later": [hidden(each.entry) for each in chain[submission.place :]],
        "head": auction.chain_head,
    }


class Ask(Operation):
    """Only CCP staff see your question. Do not put a price in it."""

    route = "invitations/<invitation>/questions/"
    heading = "Ask a question"
    who = MEMBERS
    token_scope = "bid"
    invitation: Invitation
    text = Paragraph(2000)

    def run(self, data: Json) -> None:
        rounds.ask(self.user, self.invitation, data["text"])
