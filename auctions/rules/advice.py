"""What a bidder is told about its own ladder. Uses only what that bidder may know."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum, auto

from auctions.rules.document import Line
from auctions.rules.prospects import beyond_the_distance
from auctions.rules.stored import StoredAuction, UnsealedLine
from dmp.core.money import minor_places, number_text


def why_not_counted(line: Line, max_spread: Decimal | None) -> str:
    if line.spread < 0:
        return "Crossed: the ask is below the bid, so this line cannot win or count."
    if max_spread is not None and line.spread > max_spread:
        return (
            f"Too wide: the spread is {number_text(line.spread, grouped=True)} and the maximum is "
            f"{number_text(max_spread, grouped=True)}, so this line cannot win or count."
        )
    return ""


def why_in_doubt(line: Line, distance: Decimal | None) -> str:
    """In a hedging auction, whose maximum spread is known only once it has closed."""
    return beyond_the_distance(distance) if distance is not None and line.spread > distance else ""


class NotWonCode(StrEnum):
    """The API publishes these."""

    PARTLY_FILLED = auto()
    CROSSED = auto()
    TOO_WIDE = auto()
    ALL_OR_NOTHING_WON = auto()
    SELLING_STOPPED = auto()
    OUTBID = auto()


@dataclass(frozen=True)
class NotWon:
    code: NotWonCode
    text: str


def not_won(own: UnsealedLine, auction: StoredAuction, max_spread: Decimal | None) -> NotWon | None:
    """None for a line that won all it bid for. Every valid line that won nothing gets the same
    reason, since one that depended on its prices would betray the side or narrow the reserve."""
    line, won = own.line, own.result.won
    if won >= line.size:
        return None
    if won:
        return NotWon(
            NotWonCode.PARTLY_FILLED, "Fewer units were left at this price than were bid."
        )
    if invalid := why_not_counted(line, max_spread):
        return NotWon(NotWonCode.CROSSED if line.spread < 0 else NotWonCode.TOO_WIDE, invalid)
    if auction.taken_whole:
        return NotWon(NotWonCode.ALL_OR_NOTHING_WON, "An all-or-nothing line took every unit.")
    if auction.result.unsold and auction.is_limited:
        text = "The CCP stopped selling before this line, at its reserve or at a cut-off."
        return NotWon(NotWonCode.SELLING_STOPPED, text)
    return NotWon(NotWonCode.OUTBID, "Lines that were at least as good took the units.")


def why_not_won(own: UnsealedLine, auction: StoredAuction, max_spread: Decimal | None) -> str:
    return reason.text if (reason := not_won(own, auction, max_spread)) else ""


def likely_slips(
    lines: Sequence[Line], guide: Decimal, factor: Decimal, spread: Decimal | None
) -> list[str]:
    """Compares each line with the guide value and the spread that were announced to bidders."""
    scale = max(abs(guide), spread or 0)
    # A guide value within one spread of zero says nothing about a price's sign or size.
    is_clear_of_zero = abs(guide) > (spread or 0)
    shown = f"the guide value, {number_text(guide, grouped=True)}"
    slips = []
    for number, line in enumerate(lines, start=1):
        size = abs(_middle(line))
        if is_clear_of_zero and line.bid * guide < 0 and line.price("ask") * guide < 0:
            slips.append(f"Line {number} has the opposite sign to {shown}.")
        if 0 < scale * factor <= size or (is_clear_of_zero and size * factor <= scale):
            slips.append(f"Line {number} is very far from {shown}. Is a factor of 1,000 wrong?")
    return slips


def _middle(line: Line) -> Decimal:
    return (line.bid + line.price("ask")) / 2


def in_words(amount: Decimal, currency: str) -> str:
    """For an amount that the bidder pays if positive."""
    verb = "you receive" if amount < 0 else "you pay"
    whole, _, decimals = number_text(amount.copy_abs(), grouped=True).partition(".")
    cents = decimals and f".{decimals.ljust(minor_places(currency), '0')}"
    return f"{verb} {currency} {whole}{cents}"
