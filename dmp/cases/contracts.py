"""From a row of listed positions to the contracts that it holds."""

from dmp.cases.listed_layouts import IN_DELIVERY, SERIES, SETTLEMENTS
from dmp.cases.listings import Listing, Positions, terms_json
from dmp.core.documents import Json
from dmp.core.money import number_text
from dmp.market.models import Instrument
from dmp.market.rules import contract_code
from dmp.members.imports import by_code
from dmp.tables.layout import Row

TERMS = ["product", "expiry", "call_put", "strike", "version"]
# A standard series has one of each. Flex contracts choose theirs.
CHOSEN = ["exercise_style", "settlement"]
EXAMPLES_SHOWN = 10


class Contracts:
    def __init__(self, positions: Positions) -> None:
        self.positions, self.load = positions, positions.load
        self.products: dict[str, Json] = {
            code: each.classification() | {"multiplier": number_text(each.multiplier)}
            for code, each in by_code(self.load.book.products.all()).items()
        }
        self.has_series = any(column.name in self.load.table.columns for column in SERIES)
        self.balances = [name for name in IN_DELIVERY if name in self.load.table.columns]
        self.chosen: dict[tuple[str, str], tuple[str, int]] = {}
        self.special: set[str] = set()

    def hold(self, row: Row) -> None:
        terms = {name: row[name] for name in TERMS}
        code = contract_code(*terms.values())
        if self.has_series:
            code = self._series(row, code, terms)
        listing = self._listing(row, code, terms)
        self.load.in_currency(row, listing.currency)
        quantity = row["quantity"] if "quantity" in row else row["long"] - row["short"]
        self.positions.hold(row, listing, quantity)
        for name in self.balances:
            own = f"{code} {name}"
            # A balance of 0 ends an earlier one, but lists nothing.
            if row[name] or (row[name] == 0 and own in self.positions.stored):
                self.special.add(own)
                pending = self._listing(row, own, terms | {"in_delivery": name})
                self.positions.hold(row, pending, IN_DELIVERY[name] * row[name])

    def notes(self) -> list[str]:
        if not (new := sorted(self.special.difference(self.positions.stored))):
            return []
        return [
            "Flex contracts and balances in delivery need prices under their own codes, as in "
            f"{', '.join(new[:EXAMPLES_SHOWN])}."
        ]

    def _series(self, row: Row, code: str, terms: Json) -> str:
        """Adds to the terms, and gives the code that tells this contract from the others."""
        style = row.get("exercise_style") if row["call_put"] else None
        terms.update(exercise_style=style, settlement=row.get("settlement"))
        if (row.get("instrument_type") or "").startswith("Flex"):
            terms["flex"] = True
            words = (code, "flex", style and style.lower(), SETTLEMENTS.get(terms["settlement"]))
            self.special.add(code := " ".join(filter(None, words)))
            return code
        for name in filter(terms.get, CHOSEN):
            value, first = self.chosen.setdefault((code, name), (terms[name], row.number))
            if value != terms[name]:
                advice = "mark a flex contract under instrument_type"
                raise row.refuse(name, f"differs from row {first} for {code}; {advice}")
        return code

    def _listing(self, row: Row, code: str, terms: Json) -> Listing:
        type = Instrument.Type.OPTION if row["call_put"] else Instrument.Type.FUTURE
        currency, text = self.load.book.currency, terms_json(terms.items())
        listing = Listing(code, type.value, row["product"], currency, None, terms=text)
        product = self.products.get(row["product"])
        return listing._replace(**product) if product else listing
