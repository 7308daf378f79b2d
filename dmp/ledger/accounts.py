"""The chart of accounts. A party is a member's code, a case's number or a source's name."""

from typing import NamedTuple

from dmp.core.funds import of_fund

CASH = "cash"
FUND = "fund"  # what the CCP holds for each member
OWN_RESOURCES = "own_resources"
DEFAULT_LOSS = "default_loss"  # a case's outflows, until the waterfall shares them out
DEFAULTER_COLLATERAL = "defaulter_collateral"
CLIENT_COLLATERAL = "client_collateral"
ASSESSMENTS = "assessments"  # paid in, less used
GAINS_HAIRCUTS = "gains_haircuts"
UNCOVERED = "uncovered"
RECEIVABLE = "receivable"
PENALTIES = "penalties"
ESTATE = "estate"  # recovered beyond the loss
REPAYABLE = "repayable"  # owed to a member in default, until it is set off
PAID_OUT = "paid_out"  # repaid gains haircuts, once they are paid
PAID_TO_ESTATE = "paid_to_estate"


class Account(NamedTuple):
    name: str
    party: str = ""


CASH_ACCOUNT = Account(CASH)


def fenced(name: str, party: str, fund: str) -> Account:
    """Each default fund has its own FUND, OWN_RESOURCES, ASSESSMENTS and UNCOVERED."""
    return Account(of_fund(name, fund), party)


class Move(NamedTuple):
    """A negative amount runs the other way."""

    debit: Account
    credit: Account
    minor: int
