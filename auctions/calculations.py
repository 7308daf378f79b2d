from collections.abc import Mapping
from decimal import Decimal

from auctions.rulebooks import SECTION
from auctions.rules.document import check_terms, read_terms
from auctions.rules.parameters import AuctionParameters
from auctions.rules.result import AuctionResult, clear_auction
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import AuctionTerms, Cut
from dmp.core.calculations import FIRST_REVISION, Calculation, as_stored, minor_units_of
from dmp.core.documents import Json

OVERRIDES = {"ties", "coverage", "grading", "non_bidders"}


def result_of(terms: AuctionTerms) -> AuctionResult:
    """Under the rules that the terms name."""
    if terms.revision > FIRST_REVISION:
        return _cleared(terms)
    # Its amounts may be counted in other minor units than today's, so they pass through text.
    document = terms.as_document()
    return StoredAuction(document, auction(document)).result


def calculated(terms: AuctionTerms) -> StoredAuction:
    return StoredAuction(terms.as_document(), result_of(terms).as_json())


def with_cut(stored: StoredAuction, cut: Cut) -> StoredAuction:
    return replayed(stored.after_cut(cut))


def with_take_ups(
    stored: StoredAuction, taken: Mapping[str, int], loss: Decimal | None
) -> StoredAuction:
    return replayed(stored.after_take_ups(taken, loss))


def replayed(document: Json) -> StoredAuction:
    """The document stays as it is spelled, since the signed head holds its digest."""
    return StoredAuction(document, auction(as_stored(document)))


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
