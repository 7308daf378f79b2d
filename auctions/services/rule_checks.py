"""Holds every rulebook edit against what this app needs."""

from auctions.rulebooks import SECTION
from auctions.rules.workable import auction_findings
from dmp.rulebooks.checks import checks

checks.add(SECTION.name, lambda rules: auction_findings(rules[SECTION]))
