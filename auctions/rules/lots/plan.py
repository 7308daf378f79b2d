"""A lot as the designer hands it to an auction's set-up."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from auctions.rules.parameters import Product
from dmp.core.signatures import digest


@dataclass(frozen=True, kw_only=True)
class LotPlan:
    """Its terms are suggestions. Prices are per unit of the real portfolio, in `currency`."""

    title: str
    # By instrument id. A position is never shared between two lots.
    quantities: Mapping[int, int]
    product: Product
    cluster: str
    currency: str
    format: str
    units: int = 1
    # Each is None where the format has no use for it, or nothing is known to base it on.
    max_spread: Decimal | None = None
    risk_parameter: Decimal | None = None
    # At the latest prices.
    value: Decimal | None = None
    # The lowest bid to accept. If the inverse is shown, the highest ask is its negative.
    reserve: Decimal | None = None
    # Of the whole lot, in the fund's currency.
    margin: Decimal | None = None
    working: tuple[str, ...] = ()

    @property
    def fingerprint(self) -> str:
        """Terms that were chosen for one lot must not fall on other positions."""
        return digest([self.title, *map(list, sorted(self.quantities.items()))])[:24]
