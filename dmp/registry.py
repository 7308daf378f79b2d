"""How an upper app adds to the base. Filled once, when Django starts."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from dmp.core.money import Money
from dmp.core.parameters import Section

if TYPE_CHECKING:
    from dmp.approvals.proposals import Proposal
    from dmp.books.models import Book
    from dmp.cases.models import Case, CaseGroup, Trade
    from dmp.files.kinds import FileKind
    from dmp.jobs.services import Handler
    from dmp.members.models import Account
    from dmp.users.models import User
    from dmp.web.blocks import Block
    from dmp.web.charts import Span
    from dmp.web.doors import Download, Page

T = TypeVar("T")
Undone = TypeVar("Undone", contravariant=True)


class Registry(Mapping[str, T]):
    def __init__(self) -> None:
        self._entries: dict[str, T] = {}

    def add(self, name: str, entry: T) -> T:
        if name in self._entries:
            raise LookupError(f"{name!r} is registered twice")
        self._entries[name] = entry
        return entry

    def __getitem__(self, name: str) -> T:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class Slot(Generic[T]):
    """One service that the base needs from an app it may not import."""

    provider: T

    def fill(self, provider: T) -> T:
        self.provider = provider
        return provider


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


@dataclass(frozen=True)
class Gap:
    """Something that would hurt if a default came today."""

    kind: str
    subject: str
    detail: str


class Consequences(Protocol[Undone]):
    """An upper app's part in undoing something."""

    def describe(self, undone: Undone, /) -> Iterable[str]:
        """What else will happen, for the approver. Raises Refused to object."""

    def follow(self, by: "User", undone: Undone, /) -> None:
        """Runs once the base has done its part, in the same transaction."""


class QueuedFile(Protocol):
    """A file that a job is building."""

    @property
    def pk(self) -> Any: ...

    def get_absolute_url(self) -> str: ...


proposals: "Registry[type[Proposal]]" = Registry()
jobs: "Registry[Handler]" = Registry()
file_kinds: "Registry[FileKind]" = Registry()
rulebook_sections: Registry[Section[Any]] = Registry()
# What upper apps start when a default is declared.
follow_ups: "Registry[Callable[[Case], None]]" = Registry()
case_steps: "Registry[Callable[[Case], Iterable[Step]]]" = Registry()
group_progress: "Registry[Callable[[CaseGroup], Iterable[GroupProgress]]]" = Registry()
group_spans: "Registry[Callable[[CaseGroup], Iterable[Span]]]" = Registry()
member_home: "Registry[Callable[[User, Book], Iterable[Block]]]" = Registry()
readiness: "Registry[Callable[[Book], Iterable[Gap]]]" = Registry()
evidence: "Registry[Callable[[Case], dict[str, Any]]]" = Registry()
# Each is asked about every trade, and is given the original, not its reversal.
trade_reversals: "Registry[Consequences[Trade]]" = Registry()
reopenings: "Registry[Consequences[CaseGroup]]" = Registry()

queue_file: "Slot[Callable[[Page | Download], QueuedFile]]" = Slot()
# Of one account or of all. By account code; the house pool stands under "".
collateral_values: "Slot[Callable[[Case, Account | None], dict[str, Money]]]" = Slot()
port_collateral: "Slot[Callable[[Account, Account], None]]" = Slot()
# Lets cases take up the groups that instruments have just been assigned to.
instruments_assigned: "Slot[Callable[[Book], None]]" = Slot()
# With further losses by group, for a step that is not taken yet.
waterfall_estimate: "Slot[Callable[[Case, dict[str, Money]], Estimate]]" = Slot()
# Why a keyed price needs confirming: from the instrument's code, that price and the latest.
price_doubt: "Slot[Callable[[Book, str, Decimal, Decimal | None], str | None]]" = Slot()
