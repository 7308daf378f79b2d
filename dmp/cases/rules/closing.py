"""What a closed group keeps beside its cash flows and its accounts' market losses."""

from dmp.core.documents import Document, Number


class Closing(Document):
    # In minor units, with the accounts that bear each.
    premiums: list[tuple[list[str], int]] = []
    # The older prices and rates that were accepted, in words.
    warnings: list[str] = []
    # By account and instrument. None for a group that 0.1.0 closed, which did not keep them.
    settled_values: list[tuple[int, int, Number]] | None = None
    # The cash flows up to this id belong to an earlier closing, and cancel out.
    flows_after: int = 0
    # Where reopening could not restore the settled values: their total by currency at closing.
    settled_before: dict[str, int] | None = None
    # As in `GroupLoss`. Release 0.1.0 left the unsettled value in the market move.
    unsettled: int = 0
    not_separated: str = ""
