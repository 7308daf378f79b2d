"""What is asked before a loss is fixed. The caller holds the book's lock."""

from collections.abc import Iterator

from dmp.cases import access
from dmp.cases.models import Case, CaseGroup
from dmp.cases.rules.prices import in_words
from dmp.cases.services import caveats, losses
from dmp.market.quotes import rates


def expense_doubts(portfolio: CaseGroup, currency: str) -> Iterator[str]:
    """After closing, an expense is fixed at once, at today's rate."""
    portfolio.refresh_from_db(fields=["closed_at"])
    if portfolio.closed_at:
        older = caveats.older_rates(portfolio, [currency], rates(portfolio.book))
        yield from in_words(str(portfolio), list(older))


def empty_group_doubts(case: Case) -> Iterator[str]:
    for portfolio in access.empty_groups(case):
        yield from losses.group_loss(portfolio).warnings
