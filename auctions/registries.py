"""What auctions ask of the waterfall, which they may not import."""

from collections.abc import Callable, Iterable

from dmp.cases.models import Case
from dmp.core.registry import Slot

# For a bidder, in sentences: how the case's layers use classes and distances.
layers_in_words: Slot[Callable[[Case], Iterable[str]]] = Slot()
