"""A loss against the resources that stand behind it, and the headroom that is left."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from dmp.core.money import Money


class Payer(Enum):
    DEFAULTER = "The defaulter"
    CCP = "The CCP's capital"
    CONTRIBUTIONS = "Survivors' contributions"
    ASSESSMENTS = "Assessments"


@dataclass(frozen=True)
class Layer:
    title: str
    # In the rulebook's order. A layer may mix them.
    payers: tuple[Payer, ...]
    holds: Money
    used: Money
    sources: tuple[str, ...] = ()

    @property
    def left(self) -> Money:
        return self.holds - self.used


@dataclass(frozen=True)
class Headroom:
    """How much further the loss can grow before it leaves the layer that pays now."""

    amount: Money
    # Each is None where there is no such layer.
    paying: Layer | None
    following: Layer | None


@dataclass(frozen=True)
class FundCover:
    fund: str
    # All the rulebook's layers, empty ones too, so that depths compare between funds.
    layers: Sequence[Layer]
    uncovered: Money
    # Only the defaulter's own money crosses between funds. What goes is among `layers`' use.
    passed_on: Money | None = None
    received: Money | None = None

    @property
    def funded(self) -> list[Layer]:
        return [each for each in self.layers if each.holds]

    @property
    def drawn_on(self) -> Money:
        """What is asked of this fund's layers, for whichever fund's groups."""
        return sum((each.used for each in self.layers), self.uncovered)

    @property
    def to_cover(self) -> Money:
        """The losing groups' losses. The waterfall adds other groups' gains to the collateral."""
        nothing = Money(0, self.uncovered.currency)
        return self.drawn_on - (self.passed_on or nothing) + (self.received or nothing)

    @property
    def crossing(self) -> str:
        """Why the layers pay another sum than the fund's groups lost. Empty if they do not."""
        said = [f"Its own groups' losses are {self.to_cover}."]
        if self.received:
            said.append(f"The defaulter's money in other funds pays {self.received} of that.")
        if self.passed_on:
            said.append(
                f"Of the defaulter's money here, {self.passed_on} pays other funds' losses."
            )
        return " ".join(said) if self.received or self.passed_on else ""

    @property
    def depth(self) -> int:
        if self.uncovered:
            return len(self.layers) + 1
        return max((n for n, each in enumerate(self.layers, start=1) if each.used), default=0)

    @property
    def headroom(self) -> Headroom:
        ahead = [each for each in self.layers[max(self.depth - 1, 0) :] if each.holds]
        if not ahead:
            return Headroom(Money(0, self.uncovered.currency), None, None)
        return Headroom(ahead[0].left, ahead[0], ahead[1] if len(ahead) > 1 else None)

    def ahead_of(self, *payers: Payer) -> Money | None:
        """The loss at which the first of these starts to pay. None if none of them ever does."""
        before = Money(0, self.uncovered.currency)
        for layer in self.funded:
            if set(layer.payers) & set(payers):
                return before
            before += layer.holds
        return None


def hardest_hit(funds: Sequence[FundCover]) -> FundCover:
    return min(funds, key=lambda each: (-each.depth, each.headroom.amount.minor))
