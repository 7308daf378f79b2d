"""What an auction needs of the rulebook."""

from collections.abc import Iterator

from auctions.rules.formats import format_names
from auctions.rules.parameters import SENIOR, STANDARD, AuctionParameters, Product
from dmp.core.workable import Finding, above, caution, in_order


def auction_findings(rules: AuctionParameters) -> Iterator[Finding]:
    yield from in_order(rules, "sufficient_gap", "insufficient_gap")
    yield from above(rules, "activity_months", 0, "nobody is active, and nobody must bid")
    yield from above(rules, "slip_factor", 1, "every price looks like a slip")
    if rules.coverage < 1:
        yield caution("coverage", "Units can stay unsold although everyone bids its minimum.")
    for product, names in rules.formats.items():
        yield from _format_findings(product, names)
    if rules.non_bidders in (STANDARD, SENIOR):
        yield caution("non_bidders", "Not bidding would cost a member less than a poor bid.")


def _format_findings(product: Product, names: list[str]) -> Iterator[Finding]:
    able = format_names(lambda format: product in format.products)
    if not names or not set(names) <= set(able):
        yield Finding("formats", f"{product} needs one or more of {', '.join(able)}")
