"""The currency that a rulebook's amounts were written in, which need not be the CCP's."""

from typing import Any

from dmp.core.money import Money
from dmp.rulebooks import catalogue
from dmp.rulebooks.catalogue import Edition


def _value(edition: Edition, name: str) -> Any:
    """From whichever section has it. A rulebook for collateral alone has none of these."""
    sections = edition.all_rules().values()
    return next((getattr(rules, name) for rules in sections if hasattr(rules, name)), None)


def written_for(edition: Edition) -> str:
    return _value(edition, "amounts_currency") or edition.book.currency


def _is_restated(edition: Edition) -> bool:
    return written_for(edition) != written_for(catalogue.as_shipped(edition.book, edition.based_on))


def fines_currency(edition: Edition) -> str:
    """The currency of fines and the scale floor: the book's, unless staff named another."""
    return written_for(edition) if _is_restated(edition) else edition.book.currency


def amounts_as_read(edition: Edition, own: str) -> str:
    fund, release = (
        Money.rounded(_value(edition, name), own) for name in ("least_size", "swap_release_margin")
    )
    return (
        f"The smallest fund is read as {fund}, and a member with a margin below {release} is "
        "released from swap auctions."
    )


def other_currency_caution(edition: Edition, own: str = "") -> list[str]:
    """`own` is for a currency that the CCP does not have yet."""
    own, other = own or edition.book.currency, written_for(edition)
    if other == own:
        return []
    amounts = (
        f"Its fines and its scale floor stay in {other}, and are converted at the day's rate. "
        "Its other amounts"
        if _is_restated(edition)
        else "Its amounts"
    )
    return [
        f"The rulebook was written for {other}, and the CCP counts in {own}. {amounts} are read "
        f"as {own} without conversion. {amounts_as_read(edition, own)} Choose a rulebook for "
        f"{own}, or edit the amounts and amounts_currency."
    ]


def change_caution(old: Edition, new: Edition) -> list[str]:
    """Naming the CCP's currency ends the usual caution, though no figure has changed."""
    own = new.book.currency
    if written_for(old) != own == written_for(new):
        return [f"Changing amounts_currency converts nothing. {amounts_as_read(new, own)}"]
    return other_currency_caution(new)
