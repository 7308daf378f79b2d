from auctions.rulebooks import SECTION
from auctions.rules.document import AuctionDocument
from auctions.rules.result import auction_result
from dmp.core.calculations import Calculation, minor_units_of
from dmp.core.documents import Json, parse


def auction(data: Json) -> Json:
    terms = parse(AuctionDocument, data)
    terms.check()
    stated = terms.model_dump(include={"ties", "coverage"}, exclude_none=True)
    with minor_units_of(data):
        return auction_result(terms, SECTION.shipped(terms.rulebook, terms.parameters | stated))


CALCULATIONS: dict[str, Calculation] = {"auction": auction}
