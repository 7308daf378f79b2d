"""A firm's own ladder, in words."""

from typing import Any

from auctions.models import Auction
from auctions.rules.advice import in_words, why_not_counted
from auctions.rules.document import Line
from dmp.web.blocks import Table
from dmp.web.values import Badge


def counted_units(auction: Auction, lines: list[Line]) -> int:
    ordinary = [line for line in lines if not line.all_or_nothing]
    return sum(line.size for line in ordinary if not why_not_counted(line, auction.max_spread))


def ladder_table(title: str, auction: Auction, lines: list[Line]) -> Table:
    def words(line: Line) -> list[Any]:
        units = auction.units if line.all_or_nothing else line.size
        said = [
            f"If your bid wins, {in_words(line.bid * units, auction.currency)} and take "
            f"{units:,} unit(s)."
        ]
        if line.ask is not None:
            said.append(
                f"If your ask wins, {in_words(-line.ask * units, auction.currency)} and take "
                "the opposite."
            )
        return said

    def standing(line: Line) -> Any:
        return why_not_counted(line, auction.max_spread) or Badge("Valid", "good")

    columns: dict[str, Any] = {
        "Units": lambda line: "All or nothing" if line.all_or_nothing else line.size,
        "Bid": "bid",
        **({"Ask": "ask"} if auction.is_two_sided else {}),
        "In words": words,
        "Check": standing,
    }
    return Table(title, lines, columns, empty="None: the bid is withdrawn.")
