"""The CPMI-IOSCO quantitative disclosure: the items that we read, and one fund's figures."""

from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, auto
from typing import Annotated, NamedTuple

from pydantic import Field

from dmp.core.documents import Count, Currency, Day, Document, Id, NonNegative, Share
from dmp.core.errors import Invalid
from dmp.core.limits import LARGEST_WHOLE
from dmp.core.money import Money
from dmp.tables.layout import plain

Amount = Annotated[NonNegative, Field(lt=LARGEST_WHOLE)]


class Kind(Enum):
    AMOUNT = auto()
    SHARE = auto()
    COUNT = auto()


class Item(NamedTuple):
    title: str
    # Any one of them gives it.
    references: tuple[str, ...]
    kind: Kind = Kind.AMOUNT
    # Which of its rows, best first. A row without a description counts under "".
    rows: tuple[str, ...] = ("",)


PEAK, MEAN, MEAN_OR_PEAK = ("peak", ""), ("mean",), ("mean", "", "peak")
# By the field of `Fund`.
ITEMS = {
    "own_capital_before": Item("Own capital before contributions", ("4.1.1",)),
    "own_capital_alongside": Item("Own capital alongside contributions", ("4.1.2",)),
    "own_capital_after": Item("Own capital after contributions", ("4.1.3",)),
    "contributions": Item("Contributions required", ("4.1.4",)),
    "contributions_posted": Item("Contributions posted", ("4.1.5",)),
    "other_prefunded": Item("Other prefunded resources", ("4.1.6",)),
    "own_commitments": Item("Committed own or parent funds", ("4.1.7",)),
    "commitments": Item("Members' commitments for a default", ("4.1.8",)),
    "replenishment_commitments": Item("Members' commitments to replenish", ("4.1.9",)),
    "other_commitments": Item("Other commitments", ("4.1.10",)),
    "holding_days": Item("Days to close out", ("4.4.2",), Kind.COUNT),
    "stress_loss_one": Item("Peak stress loss of one member", ("4.4.3",), rows=PEAK),
    "stress_loss_one_mean": Item("Mean stress loss of one member", ("4.4.3",), rows=MEAN),
    "stress_loss_two": Item("Peak stress loss of two members", ("4.4.7",), rows=PEAK),
    "stress_loss_two_mean": Item("Mean stress loss of two members", ("4.4.7",), rows=MEAN),
    "initial_margin": Item("Initial margin", ("6.1.1",), rows=("total", "")),
    "members": Item("Members", ("18.1",), Kind.COUNT),
    "top_five_positions": Item(
        "Top five's share of positions", ("18.2.2", "18.2.1"), Kind.SHARE, MEAN_OR_PEAK
    ),
    "top_ten_positions": Item(
        "Top ten's share of positions", ("18.2.3",), Kind.SHARE, MEAN_OR_PEAK
    ),
    "top_five_margin": Item(
        "Top five's share of margin", ("18.3.2", "18.3.1"), Kind.SHARE, MEAN_OR_PEAK
    ),
    "top_ten_margin": Item("Top ten's share of margin", ("18.3.3",), Kind.SHARE, MEAN_OR_PEAK),
    "top_five_contributions": Item(
        "Top five's share of contributions", ("18.4.2", "18.4.1"), Kind.SHARE, MEAN_OR_PEAK
    ),
    "top_ten_contributions": Item(
        "Top ten's share of contributions", ("18.4.3",), Kind.SHARE, MEAN_OR_PEAK
    ),
}
OWN_CAPITAL = ("own_capital_before", "own_capital_alongside", "own_capital_after")
# A doubt about one of these refuses the file. Any other figure is then left out.
ESSENTIAL = ("4.1.1", "4.1.2", "4.1.3", "4.1.4")
CONTRIBUTIONS = ("4.1.4", "4.1.5")
# Three ways to count members, best first. By licence, one firm can count twice.
MEMBER_COUNTS = (
    ("18.1.3.1", "18.1.3.2"),
    ("18.1.2.1", "18.1.2.2", "18.1.2.3", "18.1.2.4"),
    ("18.1.1.1", "18.1.1.2"),
)
KINDS = {
    **{reference: item.kind for item in ITEMS.values() for reference in item.references},
    **{reference: Kind.COUNT for way in MEMBER_COUNTS for reference in way},
}


class Fund(Document):
    """One default fund, as disclosed. None is not disclosed. Stress losses are over margin."""

    fund: Id
    currency: Currency
    date: Day | None = None
    own_capital_before: Amount | None = None
    own_capital_alongside: Amount | None = None
    own_capital_after: Amount | None = None
    contributions: Amount | None = None
    contributions_posted: Amount | None = None
    other_prefunded: Amount | None = None
    own_commitments: Amount | None = None
    commitments: Amount | None = None
    replenishment_commitments: Amount | None = None
    other_commitments: Amount | None = None
    holding_days: Count | None = None
    stress_loss_one: Amount | None = None
    stress_loss_one_mean: Amount | None = None
    stress_loss_two: Amount | None = None
    stress_loss_two_mean: Amount | None = None
    initial_margin: Amount | None = None
    members: Count | None = None
    top_five_positions: Share | None = None
    top_ten_positions: Share | None = None
    top_five_margin: Share | None = None
    top_ten_margin: Share | None = None
    top_five_contributions: Share | None = None
    top_ten_contributions: Share | None = None

    def __str__(self) -> str:
        return f"{self.fund} ({self.currency})"

    def money(self, name: str) -> Money | None:
        amount: Decimal | None = getattr(self, name)
        return None if amount is None else Money.rounded(amount, self.currency)


def choose(funds: Sequence[Fund], name: str | None) -> Fund:
    """By its name, with its currency if two share one, or by a part that only one name has."""
    wanted = plain(name or "")
    exact = [each for each in funds if wanted in (plain(each.fund), plain(each))]
    if len(found := exact or [each for each in funds if wanted in plain(each)]) != 1:
        raise Invalid.at("ccp.fund", f"must be one of {', '.join(map(str, funds))}")
    return found[0]
