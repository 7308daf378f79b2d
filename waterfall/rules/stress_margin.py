"""By how much an account's margin rises when it is set at stress parameters."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from dmp.core.money import Money, percent_text
from waterfall.rules.stress_model import AccountStress


class Imported(NamedTuple):
    day: date
    # The largest stress loss above the margin, in minor units.
    risk: int
    is_fresh: bool


class Modelled(NamedTuple):
    day: date
    stress: AccountStress


def add_on(
    margin: Money, imported: Imported | None, modelled: Modelled | None, multiple: Decimal
) -> tuple[Money, str]:
    """With the sentence that says where it comes from. A margin never falls."""
    is_modelled = modelled is not None and modelled.stress.is_complete
    if imported and (imported.is_fresh or not is_modelled):
        words = f"The risk system's worst stress loss above the margin, on {imported.day}."
        return Money(imported.risk, margin.currency), words
    rise = Money.rounded(margin.fraction * (Fraction(multiple) - 1), margin.currency)
    stand_in = f"{percent_text(multiple)} of the margin stands in"
    if modelled is None:
        return rise, f"No stress loss is known, so {stand_in}."
    loss = modelled.stress.loss
    least = 0 if is_modelled else rise.minor
    words = f"The CCP's own stress model finds a worst loss of {loss}, on {modelled.day}."
    if not is_modelled:
        words += f" It lacks positions, sensitivities or history, so at least {stand_in}."
    return Money(max((loss - margin).minor, least), margin.currency), words
