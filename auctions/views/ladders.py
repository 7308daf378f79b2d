"""A firm's own ladder, in words."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, cast

from auctions.models import Auction, Invitation
from auctions.rules.advice import in_words, why_not_won
from auctions.rules.document import Line
from auctions.rules.outlook import Outlook
from auctions.rules.result import ParticipantResult
from auctions.rules.stored import UnsealedLine
from auctions.services import bid_advice
from auctions.services.outlook import outlook_for
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.web.blocks import Table
from dmp.web.values import Badge, Code
from dmp.wording import Percent, Price

# Released under these names.
counted_units = bid_advice.counted_units
shortfall, warnings = bid_advice.shortfall, bid_advice.warnings

GRADES = {
    "sufficient": "Sufficient: wholly senior",
    "medium": "Medium: partly junior",
    "insufficient": "Insufficient: wholly junior",
    "no_bid": "No bid: wholly junior",
}


class Grade(Code):
    def __str__(self) -> str:
        return GRADES.get(self) or super().__str__()


class NoBid(Grade):
    """Where the rulebook does not make non-bidders junior."""

    def __str__(self) -> str:
        return "No bid"


def grade_shown(own: ParticipantResult) -> Grade | None:
    if own.grade == "no_bid" and not own.junior:
        return NoBid(own.grade)
    return Grade(own.grade) if own.grade else None


def other_classes(names: Iterable[str], shares: Mapping[str, Fraction]) -> dict[str, Percent]:
    """Columns for the classes beside junior and senior."""
    return {_class_label(name): Percent(shares.get(name, 0)) for name in names}


def _class_label(name: str) -> str:
    label = f"Class {name.replace('_', ' ')}"
    return f"{label}|In the class of non-bidders" if name == "no_bid" else label


def _words(auction: Auction, line: Line) -> list[str]:
    units = auction.units if line.all_or_nothing else line.size
    on_bid = in_words(line.bid * units, auction.currency)
    if auction.mechanism.one_price and not line.all_or_nothing:
        on_bid += f" or {'more' if line.bid < 0 else 'less'}"
    said = [f"If your bid wins, {on_bid} and take {counted(units, 'unit')}."]
    if line.ask is not None:
        on_ask = in_words(-line.ask * units, auction.currency)
        said.append(f"If your ask wins, {on_ask} and take the opposite.")
    return said


def outlook_of(invitation: Invitation) -> Outlook:
    """Remembered on the invitation, which lives for one request."""
    if "outlook" not in vars(invitation):
        obliged = bool(invitation.min_units or invitation.via_id)
        vars(invitation)["outlook"] = outlook_for(invitation.auction, obliged=obliged)
    return cast(Outlook, vars(invitation)["outlook"])


def own_ladder(title: str, invitation: Invitation, lines: list[Line]) -> Table:
    return ladder_table(title, invitation.auction, lines, outlook_of(invitation))


def ladder_table(
    title: str, auction: Auction, lines: list[Line], outlook: Outlook | None = None
) -> Table:
    prospect = (outlook or outlook_for(auction, obliged=True)).of

    def check(line: Line) -> Badge:
        own = prospect(line)
        return Badge(own.label, own.tone, released=bid_advice.doubt_of(auction, line) or "Valid")

    columns: dict[str, Any] = {
        "Units": lambda line: "All or nothing" if line.all_or_nothing else line.size,
        "Bid": lambda line: Price(line.bid),
        **({"Ask": lambda line: Price(line.price("ask"))} if auction.is_two_sided else {}),
        "In words": lambda line: _words(auction, line),
        "Check": check,
        "What is certain": lambda line: prospect(line).text,
    }
    return Table(title, lines, columns, empty="None: the bid is withdrawn.")


def lines_table(title: str, auction: Auction, lines: list[UnsealedLine], *, by: bool) -> Table:
    """Each with what came of it."""
    marked = auction.invitations.marked_codes() if by else {}
    columns: dict[str, Any] = {
        **({"Firm": lambda each: marked[each.line.by]} if by else {}),
        "Units": lambda each: "All or nothing" if each.line.all_or_nothing else each.line.size,
        "Bid": lambda each: Price(each.line.bid),
        **({"Ask": lambda each: Price(each.line.price("ask"))} if auction.is_two_sided else {}),
        "Counts": "result.counts",
        "Won": "result.won",
        **({"Trades at": "result.price"} if auction.mechanism.one_price else {}),
        "Why not": lambda each: why_not_won(each, auction.stored, auction.max_spread),
    }
    return Table(title, lines, columns, empty="Nobody bid.")


def outcome_columns(auction: Auction) -> Json:
    """Released: the columns of `lines_table`, for dictionaries."""
    ask = {"Ask": lambda line: Decimal(line["ask"])} if auction.is_two_sided else {}
    return {
        "Units": lambda line: line.get("units", "All or nothing"),
        "Bid": lambda line: Decimal(line["bid"]),
        **ask,
        "Counts": "counts",
        "Won": "won",
    }
