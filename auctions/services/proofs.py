"""What a bidder checks with `dmp verify`: its receipt, and the CCP's commitment."""

from auctions.models import Auction, Submission
from auctions.rules.evidence import hidden
from dmp.core.documents import Json


def full_receipt(submission: Submission, content: Json) -> Json:
    return submission.receipt | {"content": content} | _path_to_head(submission)


def _path_to_head(submission: Submission) -> Json:
    auction = submission.auction
    if not auction.chain_head:
        return {}
    chain = list(auction.submissions.defer("sealed").order_by("place"))
    before = chain[: submission.place - 1]
    return {
        "previous": before[-1].link if before else auction.chain_start,
        "later": [hidden(each.entry) for each in chain[submission.place :]],
        "head": auction.chain_head,
    }


def commitment(auction: Auction) -> Json:
    revealed = auction.secret if auction.portfolio.closed_at and auction.chain_head else None
    return {"commitment": auction.commitment, "head": auction.chain_head, "secret": revealed}
