"""What differs between CCPs. A further rulebook is one more entry in `RULEBOOKS`."""

from dataclasses import dataclass, field
from fractions import Fraction

from .arithmetic import Currencies

CONTRIBUTION = ("no_bid", "junior", "standard", "senior")
ASSESSMENTS = ("assessments", *(f"assessments.{each}" for each in CONTRIBUTION))
OWN_RESOURCES = ("dedicated", "second_dedicated", "further_dedicated", "equity")
PRODUCTS = ("listed", "swap", "ndf", "bond")


@dataclass(frozen=True, kw_only=True)
class Rulebook:
    layers: tuple[tuple[str, ...], ...]
    sharing: dict = field(default_factory=dict)  # by source, where it is not pro rata
    further_resources: tuple[str, ...] = ()
    currencies: Currencies = Currencies("EUR", "USD")  # noqa: RUF009
    zone: str = "Europe/Berlin"
    formats: dict  # by product
    grading: str = "bands"
    non_bidders: str = "junior"
    segmented: bool = True
    juniorises: bool = True
    # Otherwise in the order of first booking, and a member in default by then pays nothing.
    draws_in_order_of_default: bool = False
    # From assessments, if they are flat within `leaver_days`.
    releases_leavers: bool = False
    assessment_multiple: int = 2
    assessment_multiple_per_default: int = 0  # 0 for no such cap
    # Calendar days. Without them, one period takes in every default of a game.
    rolling_days: int | None = None
    exempt_members: tuple[str, ...] = ()
    replenishment_capped: bool = False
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

    @property
    def sources(self):
        return [source for layer in self.layers for source in layer]

    @property
    def is_modelled(self):
        return "no_bid" in self.sources

    def share_a_period(self, day, other_day):
        return self.rolling_days is None or abs((day - other_day).days) < self.rolling_days


def layers(text):
    return tuple(tuple(layer.split("+")) for layer in text.split())


def formats(text):
    return dict(zip(PRODUCTS, text.split(), strict=True))


FIRST = "defaulter_collateral defaulter_contribution dedicated"
USUAL_FORMATS = formats("two_way single_unit single_unit bond")
MODELLED = {"non_bidders": "no_bid", "fine_per_percent": 0, "fine_cap": 0}
POOLS = MODELLED | {
    "formats": formats("uniform single_unit single_unit uniform"),
    "grading": "pools",
}

RULEBOOKS = {
    "eurex": Rulebook(
        layers=layers(
            f"{FIRST} junior standard senior second_dedicated assessments+further_dedicated equity"
        ),
        formats=USUAL_FORMATS,
    ),
    "bme": Rulebook(
        layers=layers(f"{FIRST} standard second_dedicated assessments equity"),
        formats=USUAL_FORMATS,
        segmented=False,
        juniorises=False,
        draws_in_order_of_default=True,
        releases_leavers=True,
        replenishment_capped=True,
    ),
    "uniform-price": Rulebook(
        layers=layers(
            f"{FIRST} no_bid junior standard+senior+second_dedicated "
            "assessments.no_bid assessments.junior assessments.standard+assessments.senior"
        ),
        currencies=Currencies("USD", "EUR"),
        zone="America/New_York",
        formats=formats("uniform uniform uniform uniform"),
        assessment_multiple=3,
        assessment_multiple_per_default=1,
        rolling_days=30,
        **MODELLED,
    ),
    "incentive-pools": Rulebook(
        layers=layers(f"{FIRST} no_bid junior standard+senior assessments"),
        sharing={"junior": "distance"},
        currencies=Currencies("GBP", "USD"),
        zone="Europe/London",
        assessment_multiple=1,
        rolling_days=0,
        **POOLS,
    ),
    "ranked": Rulebook(
        layers=layers(
            f"{FIRST} insurance no_bid assessments.no_bid junior assessments.junior "
            "standard+senior assessments.standard+assessments.senior"
        ),
        sharing={"junior": "in_order", "assessments.junior": "in_order"},
        further_resources=("insurance",),
        currencies=Currencies("JPY", "USD"),
        zone="Asia/Tokyo",
        **POOLS,
    ),
}
