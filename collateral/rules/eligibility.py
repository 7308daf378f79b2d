"""Whether a holding is accepted. Every reason is listed, and so is every check left undone."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from collateral.rules import ratings
from collateral.rules.document import Holding, PoolDocument
from collateral.rules.haircuts import mismatch_haircut
from collateral.rules.parameters import CollateralParameters
from collateral.rules.volumes import Volume, mean_volume

FEATURES = (
    "callable",
    "puttable",
    "convertible",
    "optionality",
    "inflation_linked",
    "changing_coupon",
    "bank_guarantee",
    "bank_guaranteed",
    "multi_cedulas",
    "gold",
    "equity",
)
APPROVALS = {
    "ecb_eligible": "is not eligible at the ECB",
    "eurex_admissible": "is not admissible at Eurex Clearing",
    "internal_assessment": "failed the internal risk assessment",
}


Kind = Literal["reasons", "unchecked", "warnings"]


class Finding(NamedTuple):
    kind: Kind
    text: str


Findings = Iterator[Finding]


def _require(criterion: str, holds: bool | None, otherwise: str) -> Findings:
    if holds is None:
        yield Finding("unchecked", criterion)
    elif not holds:
        yield Finding("reasons", otherwise)


@dataclass(frozen=True)
class Examination:
    pool: PoolDocument
    holding: Holding
    rules: CollateralParameters

    def findings(self) -> list[Finding]:
        if not self.holding.is_bond:
            return [*self.currency(), *self.cash()]
        checks = (self.currency, self.terms, self.issuer, self.origin, self.rating, self.cds)
        return [finding for check in (*checks, self.liquidity) for finding in check()]

    def currency(self) -> Findings:
        held = self.pool.currency_of(self.holding)
        reporting = self.pool.currency
        known = mismatch_haircut(self.pool, self.holding, self.rules) is not None
        yield from _require("currency", known, f"{held} has no haircut against {reporting}")

    def cash(self) -> Findings:
        held = self.pool.currency_of(self.holding)
        purpose = self.pool.purpose_of(self.holding)
        if self.rules.cash_currencies is not None:
            accepted = held in self.rules.cash_currencies.get(purpose, ())
            yield from _require("currency", accepted, f"{held} cash is not accepted for {purpose}")

    def terms(self) -> Findings:
        bond, least = self.holding, self.rules.least_days_to_maturity
        days = (bond.maturity - self.pool.date).days if bond.maturity else None
        if days is not None and days <= 0:
            yield Finding("reasons", f"matured on {bond.maturity}")
        elif least is not None:
            enough = None if days is None else days >= least
            yield from _require("maturity", enough, f"has fewer than {least} days to maturity")
        for feature in bond.features:
            if feature in self.rules.barred_features or feature not in FEATURES:
                yield Finding("reasons", f"the feature {feature} is not accepted")
        for approval in self.rules.approvals:
            yield from _require(approval, getattr(bond, approval), APPROVALS[approval])
        if bond.revoked:
            yield Finding("reasons", "its eligibility was revoked")

    def issuer(self) -> Findings:
        if not self.rules.bars_own_issues:
            return
        issuer, member = self.holding.issuer, self.pool.member
        foreign = None if issuer is None or member is None else not _same(issuer, member)
        yield from _require("own_issue", foreign, "is the member's own issue")
        linked = any(_same(issuer or "", link) for link in self.pool.close_links)
        unlinked = None if issuer is None else not linked
        yield from _require("close_links", unlinked, "was issued by a close link of the member")

    def origin(self) -> Findings:
        rules = self.rules
        purpose = self.pool.purpose_of(self.holding)
        group, country = self.holding.issuer_group, self.holding.country
        groups_count = rules.issuer_groups is not None or rules.issuer_group_limits
        if groups_count and not (self.holding.states_issuer_group or self.pool.is_first_revision):
            yield Finding("unchecked", "issuer_group")
        if rules.issuer_groups is not None and group not in rules.issuer_groups.get(purpose, ()):
            yield Finding("reasons", f"issuer group {group} is not accepted for {purpose}")
        if rules.countries is not None and group in rules.country_bound_groups:
            listed = None if country is None else country in rules.countries.get(purpose, ())
            yield from _require(
                "country", listed, f"country {country} is not accepted for {purpose}"
            )

    def rating(self) -> Findings:
        bond = self.holding
        least = self.rules.least_rating
        least_short = self.rules.least_short_rating
        if least is None:
            return
        if (rank := ratings.worst(bond.ratings)) is not None:
            good = rank <= ratings.LONG[least]
            yield from _require("ratings", good, f"its worst long-term rating is below {least}")
        elif least_short and (rank := ratings.worst(bond.short_ratings, ratings.SHORT)) is not None:
            good = rank <= ratings.SHORT[least_short]
            yield from _require("ratings", good, f"its short-term rating is below {least_short}")
        elif not self.pool.is_first_revision and ratings.known_unrated(
            [*(bond.ratings or ()), *(bond.short_ratings or ())]
        ):
            yield Finding("reasons", "its issuer is unrated, or its ratings are withdrawn")
        else:
            unknown = bond.ratings is None or bond.short_ratings is None
            yield from _require("ratings", None if unknown else False, "has no rating")

    def cds(self) -> Findings:
        level, limit = self.holding.cds, self.rules.cds_limit
        if limit is not None and level is None:
            yield Finding("unchecked", "cds")
        elif limit is not None and level is not None and level >= limit:
            kind: Kind = "reasons" if self.holding.new_deposit else "warnings"
            yield Finding(kind, f"its 5-year CDS of {level:f} bp is not below {limit:f} bp")

    def liquidity(self) -> Findings:
        bond = self.holding
        classes = self.rules.liquidity_classes
        least = self.rules.least_bid_quotes
        if classes is None:
            return
        if self.pool.currency_of(bond) == self.rules.liquidity_classes_currency:
            liquid = None if bond.liquidity_class is None else bond.liquidity_class in classes
            cause = f"liquidity class {bond.liquidity_class} is not accepted"
            yield from _require("liquidity_class", liquid, cause)
            return
        yield from _require("regulated_market", bond.regulated_market, "is on no regulated market")
        quoted = None if bond.bid_quotes is None else bond.bid_quotes >= least
        yield from _require("bid_quotes", quoted, f"has bids from fewer than {least} buyers")
        yield from self.volume()

    def volume(self) -> Findings:
        bond, days = self.holding, self.rules.volume_days
        volume = mean_volume(bond.volume_history or (), days)
        if bond.daily_volume is not None:
            volume = Volume(Fraction(bond.daily_volume), bond.volume_days or days)
        if volume and volume.days < days:
            yield Finding(
                "warnings", f"its daily volume is known for only {volume.days} of {days} days"
            )
        needed = Fraction(max(bond.nominal or 0, bond.combined_quantity or 0))
        traded = None if volume is None else volume.daily >= needed
        # A member reads this, so it must not say how much the others have pledged.
        cause = "its daily volume is below the quantity pledged"
        yield from _require("daily_volume", traded, cause)


def _same(name: str, other: str) -> bool:
    return name.casefold().split() == other.casefold().split()
