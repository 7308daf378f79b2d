from auctions.rulebooks import SECTION
from auctions.rules.document import check_terms, read_terms
from auctions.rules.result import AuctionResult, clear_auction
from auctions.rules.terms import AuctionTerms
from dmp.core.calculations import Calculation
from dmp.core.documents import Json

OVERRIDES = {"ties", "coverage", "grading", "non_bidders"}


def result_of(terms: AuctionTerms) -> AuctionResult:
    """Under the rules that the terms name."""
    check_terms(terms)
    stated = terms.model_dump(include=OVERRIDES, exclude_none=True)
    return clear_auction(terms, SECTION.shipped(terms.rulebook, terms.parameters | stated))


def auction(data: Json) -> Json:
    return result_of(read_terms(data)).as_json()


CALCULATIONS: dict[str, Calculation] = {"auction": auction}
