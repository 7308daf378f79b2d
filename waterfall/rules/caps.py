"""How much a member can be assessed. Amounts are in minor units."""

from fractions import Fraction

from dmp.core.money import number_text, round_half_up
from dmp.core.words import counted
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


def caps_in_words(rules: WaterfallParameters) -> str:
    most = f"Assessments are at most {number_text(rules.assessment_multiple)} x the contribution"
    days = counted(rules.period_days, "business day" if rules.period_in_business_days else "day")
    if rules.period_rolls:
        when = f"for the defaults of any {days}" if rules.period_days else "for each default"
    else:
        when = f"in the {days} from a first default"
    if rules.period_extends and not rules.period_rolls:
        when += f", which later ones extend to {counted(rules.period_most_months, 'month')} at most"
    if multiple := rules.assessment_multiple_per_default:
        when += f", and {number_text(multiple)} x for any one default"
    return f"{most} {when}."
