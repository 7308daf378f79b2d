"""Many estimates of one case, for comparing an auction's cut-offs. The case is read only once."""

from collections.abc import Mapping

from auctions.rules.shares import Shares
from dmp.cases.models import Case
from dmp.cases.registries import Estimate
from dmp.cases.rules.close_out import settle_accounts
from dmp.core.money import Money
from waterfall import calculations
from waterfall.services import runs


class Outlook:
    def __init__(self, case: Case) -> None:
        self.today = runs.prepare(case)

    def estimate(
        self, further: Mapping[str, Money], shares: Mapping[str, Mapping[str, Shares]]
    ) -> Estimate:
        """With further losses by group. Of the shares, a cut can change only junior and senior."""
        accounts, terms = self.today.accounts, self.today.terms
        costs = {
            group: cost + further[group].amount if group in further else cost
            for group, cost in accounts.shared_costs.items()
        }
        losses = settle_accounts(accounts.model_copy(update={"shared_costs": costs})).losses
        members = [
            each.model_copy(update=runs.junior_and_senior(shares.get(each.id, {})))
            for each in terms.members
        ]
        amounts = {group: loss.amount for group, loss in losses.items()}
        terms = terms.model_copy(update={"losses": amounts, "members": members})
        return runs.depth(terms, calculations.run_waterfall(terms))
