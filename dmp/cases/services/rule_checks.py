"""Holds every rulebook edit against what this app needs."""

from dmp.cases.rulebooks import SECTION
from dmp.cases.rules.workable import case_findings
from dmp.rulebooks.checks import checks

checks.add(SECTION.name, lambda rules: case_findings(rules[SECTION]))
