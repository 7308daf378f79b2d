"""Holds every rulebook edit against what this app needs."""

from dmp.rulebooks.checks import checks
from waterfall.rulebooks import FUND, SECTION
from waterfall.rules.workable import fund_findings, waterfall_findings

checks.add(SECTION.name, lambda rules: waterfall_findings(rules[SECTION]))
checks.add(FUND.name, lambda rules: fund_findings(rules[FUND], rules.currency))
