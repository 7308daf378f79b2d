"""From the rows of a file to its swaps. One whose notional varies takes several rows."""

from collections import Counter

from dmp.cases.rules.swaps import Swap
from dmp.cases.swap_layouts import lacking
from dmp.core.errors import Invalid
from dmp.files.kinds import Load
from dmp.tables.layout import Row


class SwapRows:
    def __init__(self, load: Load) -> None:
        self.remaining = Counter(load.table.column("internalTradeID"))
        self.begun: dict[str, tuple[Row, Swap]] = {}

    def ending_in(self, row: Row) -> Swap | None:
        """Given each row in turn. None while further rows of the trade are still to come."""
        swap = Swap.from_row(row)
        self.remaining[swap.id] -= 1
        first, has_several = row, swap.id in self.begun
        if has_several:
            first, earlier = self.begun[swap.id]
            swap = _joined(first, earlier, row, swap)
        if swap.termination < swap.effective:
            raise row.refuse("terminationDate", "is before the effective date")
        if self.remaining[swap.id]:
            self.begun[swap.id] = first, swap
            return None
        if has_several and (keys := lacking(swap)):
            raise Invalid(row.problem(key, "is required") for key in keys)
        return swap


def _joined(first: Row, earlier: Swap, row: Row, swap: Swap) -> Swap:
    same_holder = all(row.get(name) == first.get(name) for name in ("member", "account"))
    joined = earlier.continued(swap) if same_holder else None
    if joined is None or joined == earlier:
        raise row.refuse("internalTradeID", f"repeats row {first.number}")
    return joined
