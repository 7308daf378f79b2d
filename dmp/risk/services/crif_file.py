"""A CRIF file on its way into the book."""

from operator import truediv

from dmp.core.money import number_text
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load, find
from dmp.market import quotes
from dmp.market.slices import with_slices
from dmp.risk.models import Sensitivity
from dmp.risk.rules.contracts import FX
from dmp.risk.services.dated import store_dated
from dmp.store.columns import among
from dmp.tables.layout import Row


def load_crif(load: Load) -> None:
    """It is often in dollars whatever the CCP's currency, and it gives a trade's whole risk."""
    book, rates = load.book, quotes.rates(load.book)
    known = dict(book.instruments.values_list("code", "pk"))
    used = {book.currency: 1.0}
    values: dict[tuple[int, str], float] = {}

    def add(row: Row) -> None:
        id, currency = find(row, "instrument", known), row["currency"]
        if currency not in used:
            rate = rates.rate(currency, book.currency)
            used[currency] = float(rate)
            day = f", as of {rates.dates[currency]}" if currency in rates.dates else ""
            load.remarks.append(
                f"Converted at {book.currency} {number_text(rate)} per {currency}{day}."
            )
        # The fund's own currency cannot move against itself.
        if row["factor"] != FX + book.currency:
            values[id, row["factor"]] = float(row["value"]) * used[currency]

    load.each(add)
    load.knows_currencies = True
    values |= with_slices(book, values, truediv)
    stored = Sensitivity.objects.filter(instrument__in=among(list({id for id, _ in values})))
    gone = [
        pk
        for pk, *key in stored.values_list("pk", "instrument", "factor")
        if tuple(key) not in values
    ]
    store_dated(load, Sensitivity, "instrument_id", values)
    if gone:
        load.staged.then(Sensitivity.objects.filter(pk__in=among(gone)).delete)
        text = f"Remove {len(gone):,} that these trades no longer have."
        load.changes.append(ChangeCode.REMOVE.says(text, len(gone)))
