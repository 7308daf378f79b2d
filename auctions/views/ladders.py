"""A firm's own ladder, in words."""

from decimal import Decimal
from typing import Any

from auctions.models import Auction, Invitation
from auctions.rules.advice import in_words, why_in_doubt, why_not_counted
from auctions.rules.document import Line
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.web.blocks import Table
from dmp.web.values import Badge

GRADES = {
    "sufficient": "Sufficient: wholly senior",
    "medium": "Medium: partly junior",
    "insufficient": "Insufficient: wholly junior",
    "no_bid": "No bid: wholly junior",
}


class Grade(str):
    """Its code in JSON, and its words on a page."""

    def __str__(self) -> str:
        return GRADES[self]


def grade_of(outcome: Json) -> Grade | None:
    return Grade(outcome["grade"]) if "grade" in outcome else None


def counted_units(auction: Auction, lines: list[Line]) -> int:
    """Those that can count. An all-or-nothing line prices every unit."""
    valid = [line for line in lines if not why_not_counted(line, auction.max_spread)]
    return sum(auction.units if line.all_or_nothing else line.size for line in valid)


def units_short(invitation: Invitation, lines: list[Line]) -> int:
    return max(invitation.min_units - counted_units(invitation.auction, lines), 0)


def _words(auction: Auction, line: Line) -> list[str]:
    units = auction.units if line.all_or_nothing else line.size
    on_bid = in_words(line.bid * units, auction.currency)
    said = [f"If your bid wins, {on_bid} and take {counted(units, 'unit')}."]
    if line.ask is not None:
        on_ask = in_words(-line.ask * units, auction.currency)
        said.append(f"If your ask wins, {on_ask} and take the opposite.")
    return said


def _doubt(auction: Auction, line: Line) -> str:
    return why_not_counted(line, auction.max_spread) or why_in_doubt(line, auction.distance)


def shortfall(invitation: Invitation, lines: list[Line]) -> str:
    short = units_short(invitation, lines)
    return f"This leaves you {counted(short, 'unit')} short of your minimum." if short else ""


def warnings(invitation: Invitation, lines: list[Line]) -> list[str]:
    """For a program, which is shown no review."""
    doubts = (_doubt(invitation.auction, line) for line in lines)
    found = [f"Line {number}. {doubt}" for number, doubt in enumerate(doubts, start=1) if doubt]
    return [*found, short] if (short := shortfall(invitation, lines)) else found


def ladder_table(title: str, auction: Auction, lines: list[Line]) -> Table:
    columns: dict[str, Any] = {
        "Units": lambda line: "All or nothing" if line.all_or_nothing else line.size,
        "Bid": "bid",
        **({"Ask": "ask"} if auction.is_two_sided else {}),
        "In words": lambda line: _words(auction, line),
        "Check": lambda line: _doubt(auction, line) or Badge("Valid", "good"),
    }
    return Table(title, lines, columns, empty="None: the bid is withdrawn.")


def outcome_columns(auction: Auction) -> Json:
    """For unsealed lines, each with what came of it."""
    ask = {"Ask": lambda line: Decimal(line["ask"])} if auction.is_two_sided else {}
    return {
        "Units": lambda line: line.get("units", "All or nothing"),
        "Bid": lambda line: Decimal(line["bid"]),
        **ask,
        "Counts": "counts",
        "Won": "won",
    }
