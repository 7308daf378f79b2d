"""What the apps above add to a case."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from dmp.core.money import Money
from dmp.core.registry import Registry, Slot
from dmp.core.spans import Span

if TYPE_CHECKING:
    from dmp.cases.models import Case, CaseGroup, Trade
    from dmp.members.models import Account
    from dmp.users.models import User

Undone = TypeVar("Undone", contravariant=True)


@dataclass(frozen=True)
class Step:
    """Something that a user must do next."""

    text: str
    url: str
    due: datetime | None = None


@dataclass(frozen=True)
class GroupProgress:
    """What an upper app has under way in a group. Anything under way blocks closing it."""

    phase: str
    step: Step


@dataclass(frozen=True)
class Estimate:
    """How deep a loss would go."""

    loss: Money
    deepest_layer: str
    from_survivors: Money
    uncovered: Money


class Consequences(Protocol[Undone]):
    """An upper app's part in undoing something."""

    def describe(self, undone: Undone, /) -> Iterable[str]:
        """What else will happen, for the approver. Raises Refused to object."""

    def follow(self, by: "User", undone: Undone, /) -> None:
        """Runs once the base has done its part, in the same transaction."""


# What upper apps start when a default is declared.
follow_ups: "Registry[Callable[[Case], None]]" = Registry()
case_steps: "Registry[Callable[[Case], Iterable[Step]]]" = Registry()
under_way: "Registry[Callable[[CaseGroup], Iterable[GroupProgress]]]" = Registry()
group_spans: "Registry[Callable[[CaseGroup], Iterable[Span]]]" = Registry()
# Documents for the evidence pack, by their path in it.
evidence_files: "Registry[Callable[[Case], dict[str, Any]]]" = Registry()
# Each is asked about every trade, and is given the original, not its reversal.
trade_reversals: "Registry[Consequences[Trade]]" = Registry()
reopenings: "Registry[Consequences[CaseGroup]]" = Registry()

# Of one account or of all. By account code; the house pool stands under "".
collateral_values: "Slot[Callable[[Case, Account | None], dict[str, Money]]]" = Slot()
port_collateral: "Slot[Callable[[Account, Account], None]]" = Slot()
# With further losses by group, for a step that is not taken yet.
waterfall_estimate: "Slot[Callable[[Case, dict[str, Money]], Estimate]]" = Slot()
