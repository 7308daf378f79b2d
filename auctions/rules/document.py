"""An auction as a calculation document, and the checks that make it one."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from auctions.rules.parameters import Ties
from dmp.core.calculations import CalculationDocument
from dmp.core.documents import (
    Count,
    Document,
    Id,
    NonNegative,
    Number,
    Positive,
    Whole,
    require_unique,
)
from dmp.core.errors import Invalid, Problem

Side = Literal["bid", "ask"]
Units = Annotated[Whole, Field(gt=0)]

TWO_SIDED = ("two_way", "hedge")
REQUIRED = {
    "two_way": {"units", "side", "max_spread"},
    "hedge": {"units", "side", "distance"},
    "single_unit": {"mid", "portfolio_margin", "fund_total"},
    "bond": {"units", "risk_parameter", "unit_margin"},
}
OPTIONAL = {
    "two_way": {"residual_loss"},
    "hedge": set[str](),
    "single_unit": {"units"},
    "bond": {"portfolio_margin"},
}


class Participant(Document):
    id: Id
    min_units: Count | None = None
    margin: NonNegative | None = None
    via: Id | None = None
    contribution: NonNegative | None = None
    taken_up: Count = 0


class Line(Document):
    by: Id = "-"
    units: Units | None = None
    bid: Number
    ask: Number | None = None
    all_or_nothing: bool = False

    @property
    def size(self) -> int:
        return self.units or 1

    @property
    def spread(self) -> Number:
        return self.price("ask") - self.bid

    def price(self, side: Side) -> Number:
        return self.bid if side == "bid" or self.ask is None else self.ask

    def worth(self, side: Side) -> Number:
        """What one unit brings the CCP: it receives a bid and pays an ask."""
        return self.bid if side == "bid" else self.price(side).copy_negate()


class AuctionDocument(CalculationDocument):
    format: Literal["two_way", "hedge", "single_unit", "bond"]
    units: Units | None = None
    participants: list[Participant]
    bids: list[Line] = []
    ties: Ties | None = None
    coverage: Positive | None = None
    side: Side | None = None
    max_spread: NonNegative | None = None
    residual_loss: Number | None = None
    distance: NonNegative | None = None
    mid: Number | None = None
    portfolio_margin: NonNegative | None = None
    fund_total: NonNegative | None = None
    risk_parameter: NonNegative | None = None
    unit_margin: NonNegative | None = None

    @property
    def size(self) -> int:
        return self.units or 1

    @property
    def traded_side(self) -> Side:
        return self.side or "bid"

    def check(self) -> None:
        require_unique("participants", (each.id for each in self.participants))
        problems = [*self._key_problems(), *self._participant_problems(), *self._line_problems()]
        if problems:
            raise Invalid(problems)

    def _key_problems(self) -> Iterator[Problem]:
        required = REQUIRED[self.format]
        optional = OPTIONAL[self.format]
        for key in sorted(set().union(*REQUIRED.values(), *OPTIONAL.values())):
            given = getattr(self, key) is not None
            if key in required and not given:
                yield Problem(key, f"is required in a {self.format} auction")
            elif given and key not in required | optional:
                yield Problem(key, f"does not apply to a {self.format} auction")
        if self.format == "single_unit" and self.size != 1:
            yield Problem("units", "a single_unit auction has one unit")

    def _participant_problems(self) -> Iterator[Problem]:
        members = {each.id for each in self.participants if each.via is None}
        for index, each in enumerate(self.participants):
            place = f"participants[{index}]"
            if each.via is not None and each.via not in members:
                yield Problem(f"{place}.via", f"{each.via!r} is not a member in this auction")
            if each.via is not None and (each.min_units or each.margin):
                yield Problem(place, "a client bidding via its member has no minimum of its own")
            if self.format == "single_unit" and (each.min_units or 0) > 1:
                yield Problem(f"{place}.min_units", "is at most 1 in a single_unit auction")

    def _line_problems(self) -> Iterator[Problem]:
        known = {each.id for each in self.participants}
        for index, line in enumerate(self.bids):
            if "by" not in line.model_fields_set:
                yield Problem(f"bids[{index}].by", "is required")
            elif line.by not in known:
                yield Problem(f"bids[{index}].by", f"{line.by!r} is not a participant")
            for field, cause in shape_problems(line, self.format):
                yield Problem(f"bids[{index}].{field}", cause)
            if line.all_or_nothing and line.units not in (None, self.units):
                yield Problem(f"bids[{index}].units", "all-or-nothing prices the whole size")


def shape_problems(line: Line, format: str) -> Iterator[tuple[str, str]]:
    if line.all_or_nothing and format != "hedge":
        yield "all_or_nothing", "only a hedge auction takes all-or-nothing lines"
    if format in TWO_SIDED and line.ask is None:
        yield "ask", "is required: this auction takes two-way prices"
    if format == "single_unit" and line.size != 1:
        yield "units", "a bid is for the whole portfolio"
    if format != "single_unit" and line.units is None and not line.all_or_nothing:
        yield "units", "is required"
