"""What differs between CCPs. A further rulebook is one more entry in `RULEBOOKS`."""

from dataclasses import dataclass
from fractions import Fraction

CONTRIBUTION = ("junior", "standard", "senior")
OWN_RESOURCES = ("dedicated", "second_dedicated", "further_dedicated", "equity")


@dataclass(frozen=True, kw_only=True)
class Rulebook:
    layers: tuple[tuple[str, ...], ...]
    segmented: bool
    juniorises: bool
    # Otherwise in the order of first booking, and a member in default by then pays nothing.
    draws_in_order_of_default: bool
    # From assessments, if they are flat within `leaver_days`.
    releases_leavers: bool
    assessment_multiple: int = 2
    leaver_days: int = 5
    coverage: Fraction = Fraction(6, 5)
    fine_per_percent: int = 500_000
    fine_cap: int = 5_000_000
    scale_floor: int = 3_000_000
    sufficient_gap: Fraction = Fraction(1, 2)
    insufficient_gap: Fraction = Fraction(3, 2)
    bond_reference_share: Fraction = Fraction(1, 2)
    repurchase_last_night: Fraction = Fraction(1, 2)
    repurchase_before_default: Fraction = Fraction(11, 10)


def layers(text):
    return tuple(tuple(layer.split("+")) for layer in text.split())


RULEBOOKS = {
    "eurex": Rulebook(
        layers=layers(
            "defaulter_collateral defaulter_contribution dedicated junior standard senior "
            "second_dedicated assessments+further_dedicated equity"
        ),
        segmented=True,
        juniorises=True,
        draws_in_order_of_default=False,
        releases_leavers=False,
    ),
    "bme": Rulebook(
        layers=layers(
            "defaulter_collateral defaulter_contribution dedicated standard second_dedicated "
            "assessments equity"
        ),
        segmented=False,
        juniorises=False,
        draws_in_order_of_default=True,
        releases_leavers=True,
    ),
}
