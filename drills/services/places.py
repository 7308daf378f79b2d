"""A drill's currency, time zone and calendar, where its scenario does not name them."""

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.rulebooks import catalogue
from drills.rules.scenario import Ccp

# The usual time zone and calendar of a CCP in each currency.
PLACES = {
    "EUR": ("Europe/Berlin", "TARGET"),
    "USD": ("America/New_York", "XNYS"),
    "GBP": ("Europe/London", "XLON"),
    "JPY": ("Asia/Tokyo", "XJPX"),
    "CHF": ("Europe/Zurich", "XSWX"),
}


def settled(ccp: Ccp) -> Ccp:
    """A drill takes after the live CCP. Until that is set up, it takes after its own rulebook."""
    live = Book.live()
    for name, family in (("rulebook", "process"), ("collateral_rulebook", "collateral")):
        if getattr(ccp, name) not in (codes := dict(catalogue.choices(live, family))):
            raise Invalid.at(f"ccp.{name}", f"must be one of {', '.join(codes)}")
    written_for = catalogue.edition(live, ccp.rulebook).rules(AUCTIONS).amounts_currency
    follows_live = ccp.is_copy or bool(live.time_zone or live.calendar_name)
    currency = ccp.currency or (live.currency if follows_live else written_for)
    zone, calendar = live.time_zone, live.calendar_name
    if currency != live.currency or not (follows_live or currency == written_for):
        zone, calendar = PLACES.get(currency, (live.zone.key, live.calendar.name))
    return ccp.model_copy(
        update={
            "currency": currency,
            "time_zone": ccp.time_zone or zone or None,
            "calendar": ccp.calendar or calendar or None,
        }
    )
