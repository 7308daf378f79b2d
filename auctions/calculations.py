from auctions.rulebooks import SECTION
from auctions.rules.document import check_terms, read_terms
from auctions.rules.parameters import AuctionParameters
from auctions.rules.result import AuctionResult, clear_auction
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import AuctionTerms
from dmp.core.calculations import FIRST_REVISION, Calculation, minor_units_of
from dmp.core.documents import Json

OVERRIDES = {"ties", "coverage", "grading", "non_bidders"}


def result_of(terms: AuctionTerms) -> AuctionResult:
    """Under the rules that the terms name."""
    if terms.revision > FIRST_REVISION:
        return _cleared(terms)
    # Its amounts may be counted in other minor units than today's, so they pass through text.
    document = terms.as_document()
    return StoredAuction(document, auction(document)).result


def _cleared(terms: AuctionTerms) -> AuctionResult:
    check_terms(terms)
    return clear_auction(terms, rules_named_in(terms))


def rules_named_in(terms: AuctionTerms) -> AuctionParameters:
    stated = terms.model_dump(include=OVERRIDES, exclude_none=True)
    return SECTION.shipped(terms.rulebook, terms.parameters | stated)


def auction(data: Json) -> Json:
    with minor_units_of(data):
        return _cleared(read_terms(data)).as_json()


CALCULATIONS: dict[str, Calculation] = {"auction": auction}
