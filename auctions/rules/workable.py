"""What an auction needs of the rulebook."""

from collections.abc import Iterator

from auctions.rules.parameters import AuctionParameters
from dmp.core.workable import Finding, above, caution, in_order


def auction_findings(rules: AuctionParameters) -> Iterator[Finding]:
    yield from in_order(rules, "sufficient_gap", "insufficient_gap")
    yield from above(rules, "activity_months", 0, "nobody is active, and nobody must bid")
    yield from above(rules, "slip_factor", 1, "every price looks like a slip")
    if rules.coverage < 1:
        yield caution("coverage", "Units can stay unsold although everyone bids its minimum.")
