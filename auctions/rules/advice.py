"""What a bidder is told about its own ladder. Uses only what that bidder may know."""

from collections.abc import Sequence
from decimal import Decimal

from auctions.rules.document import Line
from dmp.core.money import number_text


def why_not_counted(line: Line, max_spread: Decimal | None) -> str:
    if line.spread < 0:
        return "Crossed: the ask is below the bid, so this line cannot win or count."
    if max_spread is not None and line.spread > max_spread:
        return (
            f"Too wide: the spread is {number_text(line.spread, grouped=True)} and the maximum is "
            f"{number_text(max_spread, grouped=True)}, so this line cannot win or count."
        )
    return ""


def likely_slips(lines: Sequence[Line], guide: Decimal | None, factor: Decimal) -> list[str]:
    """Compares each line with the guide value shown to bidders, else with the first line."""
    anchor = guide or next((_middle(line) for line in lines if _middle(line)), None)
    if anchor is None:
        return []
    against = "the guide value" if guide else "your first line"
    shown = f"{against}, {number_text(anchor, grouped=True)}"
    slips = []
    for number, line in enumerate(lines, start=1):
        ratio = _middle(line) / anchor
        if line.bid * anchor < 0 and line.price("ask") * anchor < 0:
            slips.append(f"Line {number} has the opposite sign to {shown}.")
        if ratio and not 1 / factor < abs(ratio) < factor:
            size = "larger" if abs(ratio) > 1 else "smaller"
            slips.append(f"Line {number} is far {size} than {shown}. Is a factor of 1,000 wrong?")
    return slips


def _middle(line: Line) -> Decimal:
    return (line.bid + line.price("ask")) / 2


def in_words(amount: Decimal, currency: str) -> str:
    """For an amount that the bidder pays if positive."""
    verb = "you receive" if amount < 0 else "you pay"
    return f"{verb} {currency} {number_text(amount.copy_abs(), grouped=True)}"
