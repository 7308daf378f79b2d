"""Holds every rulebook edit against what this app needs."""

from collateral.rulebooks import SECTION
from collateral.rules.workable import collateral_findings
from dmp.rulebooks.checks import checks

checks.add(SECTION.name, lambda rules: collateral_findings(rules[SECTION], rules.currency))
