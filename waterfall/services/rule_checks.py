"""Holds every rulebook edit against what this app needs."""

from collections.abc import Iterator

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.core.workable import Finding, Rules
from dmp.rulebooks.checks import checks
from waterfall.rulebooks import FUND, SECTION
from waterfall.rules.workable import fund_findings, waterfall_findings


def _waterfall(rules: Rules) -> Iterator[Finding]:
    auctions = rules[AUCTIONS]
    return waterfall_findings(rules[SECTION], auctions.classes_given(), auctions.non_bidders)


checks.add(SECTION.name, _waterfall)
checks.add(FUND.name, lambda rules: fund_findings(rules[FUND], rules.currency))
