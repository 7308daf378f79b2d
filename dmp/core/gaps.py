from dataclasses import dataclass


@dataclass(frozen=True)
class Gap:
    """Something that would hurt if a default came today."""

    kind: str
    subject: str
    detail: str
    # Money is missing now, so it is listed first.
    is_urgent: bool = False
