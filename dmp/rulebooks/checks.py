"""Each app says what it needs of the rules, and an edit is held against all of them."""

from dmp.core.registry import Registry
from dmp.core.workable import Check, Finding, Rules, within_bounds

checks: Registry[Check] = Registry()
checks.add("bounds", within_bounds)


def findings(rules: Rules) -> list[Finding]:
    return [finding for _, check in sorted(checks.items()) for finding in check(rules)]
