"""A CCP has one default fund until staff define more. Each is known by its code."""

MAIN = "main"
LONGEST_CODE = 20


def of_fund(name: str, fund: str) -> str:
    """A name that each fund has one of, such as a ledger account's. The main fund's is bare."""
    return name if fund == MAIN else f"{name}:{fund}"


def titled(title: str, fund: str) -> str:
    return title if fund == MAIN else f"{title}, fund {fund}"
