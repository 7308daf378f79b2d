"""How much a member can be assessed. Amounts are in minor units."""

from fractions import Fraction

from dmp.core.money import round_half_up
from waterfall.rules.parameters import WaterfallParameters


def assessment_room(base: int, assessed: int, rules: WaterfallParameters) -> int:
    """Under the period's cap."""
    return max(round_half_up(base * Fraction(rules.assessment_multiple)) - assessed, 0)


def cap_per_default(rules: WaterfallParameters, member: str, base: int) -> int:
    """The most for one default, if the period's cap is untouched."""
    if member in rules.exempt_members:
        return 0
    whole, multiple = assessment_room(base, 0, rules), rules.assessment_multiple_per_default
    return min(whole, round_half_up(base * Fraction(multiple))) if multiple else whole


def assessed_under(rules: WaterfallParameters, member: str, base: int, assessed: int) -> int:
    """A waterfall document knows only the period's cap. What a cap per default or an exemption
    puts out of reach enters it as already assessed."""
    return max(assessed, assessment_room(base, 0, rules) - cap_per_default(rules, member, base))
