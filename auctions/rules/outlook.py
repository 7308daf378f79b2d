"""How a firm's own ladder stands before the close: each line, and all of them together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from auctions.rules.advice import why_not_counted
from auctions.rules.prospects import Prospect
from auctions.rules.terms import Line


@dataclass(frozen=True)
class BidCover:
    """A ladder's valid units, against the firm's minimum."""

    minimum: int
    valid: int
    # Of the valid units: those that count whatever others bid, and those at a risky price.
    sure: int
    at_risk: int

    @property
    def short(self) -> int:
        return max(self.minimum - self.valid, 0)

    @property
    def is_at_risk(self) -> bool:
        return self.valid - self.at_risk < self.minimum

    @property
    def is_certain(self) -> bool:
        return self.sure >= self.minimum


@dataclass(frozen=True)
class Outlook:
    """For one invitation."""

    prospects: Sequence[Prospect]
    max_spread: Decimal | None
    # What an all-or-nothing line prices. None where the count is secret.
    units: int | None

    def of(self, line: Line) -> Prospect:
        if invalid := why_not_counted(line, self.max_spread):
            return Prospect("Does not count", "bad", invalid, is_sure_to_count=False)
        return next(each for each in self.prospects if each.fits(line))

    def cover(self, lines: Iterable[Line], minimum: int) -> BidCover:
        valid = [
            (self.of(line), (self.units or minimum) if line.all_or_nothing else line.size)
            for line in lines
            if not why_not_counted(line, self.max_spread)
        ]
        return BidCover(
            minimum,
            valid=sum(units for _, units in valid),
            sure=sum(units for each, units in valid if each.is_sure_to_count),
            at_risk=sum(units for each, units in valid if each.tone == "warn"),
        )
