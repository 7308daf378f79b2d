"""What the apps above add to a case."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum, auto
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

from dmp.cases.rules.cover import FundCover, Payer
from dmp.cases.rules.steps import step_key
from dmp.core.money import Money
from dmp.core.registry import Registry, Slot
from dmp.core.spans import Span
from dmp.core.words import counted

if TYPE_CHECKING:
    from dmp.cases.models import Case, CaseAccount, CaseGroup, Trade
    from dmp.members.models import Account
    from dmp.users.models import User

Undone = TypeVar("Undone", contravariant=True)


class StepCode(StrEnum):
    """What a program knows a step by, however it is worded. The API publishes these."""

    DECIDE_APPROVAL = auto()
    NOTIFY_REGULATOR = auto()
    CONVENE_COMMITTEE = auto()
    DECIDE_RECOMMENDATIONS = auto()
    PORT_CLIENTS = auto()
    LOAD_POSITIONS = auto()
    ASSIGN_POSITIONS = auto()
    LOAD_PRICES = auto()
    LOAD_COLLATERAL = auto()
    SELL_COLLATERAL = auto()
    LIQUIDATE = auto()
    OPEN_AUCTION = auto()
    AWAIT_BIDS = auto()
    AWARD_AUCTION = auto()
    DROP_AUCTION = auto()
    SET_AUCTION_MARGIN = auto()
    USE_RECOVERY_TOOL = auto()
    CLOSE_OUT = auto()
    PROPOSE_RESIDUAL_LOSS = auto()
    RECORD_AGREEMENT = auto()
    INVOICE_PENALTIES = auto()
    BOOK_WATERFALL = auto()
    CHECK_BOOKING = auto()
    RETURN_SURPLUS = auto()
    PAY_ESTATE = auto()
    PAY_REPAYMENTS = auto()
    TAKE_BACK_REPAYMENTS = auto()
    REFUND_LEAVER = auto()
    COLLECT_CALLS = auto()
    COLLECT_INVOICES = auto()
    RETURN_ASSESSMENTS = auto()
    REPLENISH_FUND = auto()
    ISSUE_PAYMENT_FILE = auto()
    CONFIRM_TRANSFERS = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Step:
    """Something that a user must do next."""

    text: str
    url: str
    due: datetime | None = None
    # The kind of proposal that it leads to, where that is a recovery tool.
    proposes: str = ""
    # The id of the one user who may not take it, having asked for it.
    asked_by: int | None = None
    code: StepCode = StepCode.OTHER

    @property
    def key(self) -> str:
        return step_key(self.text, self.url)


class PhaseCode(StrEnum):
    """Where a group stands. The API publishes these."""

    NO_POSITIONS = auto()
    PORTING = auto()
    LIQUIDATION = auto()
    HEDGING = auto()
    AUCTION = auto()
    SALE = auto()
    MATCHED = auto()
    CLOSED_OUT = auto()
    OTHER = auto()

    @property
    def label(self) -> str:
        return self.replace("_", " ").capitalize()


@dataclass(frozen=True)
class GroupProgress:
    """What an upper app has under way in a group. Anything under way blocks closing it."""

    phase: str
    step: Step
    code: PhaseCode = PhaseCode.OTHER

    @classmethod
    def of(cls, phase: PhaseCode, step: Step) -> Self:
        return cls(phase.label, step, phase)


@dataclass(frozen=True)
class LayerName:
    """A layer of the waterfall in words, and by the rulebook's codes for what it draws on."""

    title: str
    sources: tuple[str, ...]


@dataclass(frozen=True)
class Estimate:
    """How deep a loss would go."""

    loss: Money
    deepest_layer: str
    from_survivors: Money
    uncovered: Money
    # Those of the deepest layer.
    sources: tuple[str, ...] = ()

    @property
    def reaches(self) -> LayerName:
        return LayerName(self.deepest_layer, self.sources)


@dataclass(frozen=True)
class Cover:
    """Who pays the loss: as booked while that still holds, and otherwise on today's figures."""

    estimate: Estimate
    funds: Sequence[FundCover]
    paid: Mapping[Payer, Money]
    uncovered: Money
    # Beside the loss: what liquidated clients bear out of their own collateral.
    from_clients: Money
    # Part of the loss: what the auctions that await their award would add.
    awaiting_award: Money
    booked_at: datetime | None

    @property
    def loss(self) -> Money:
        return self.estimate.loss

    @property
    def from_gains(self) -> Money:
        """What the payers cover beyond the loss, since gains count as the defaulter's money."""
        return sum((each.to_cover for each in self.funds), -self.loss)

    @property
    def from_survivors(self) -> Money:
        return self.paid[Payer.CONTRIBUTIONS] + self.paid[Payer.ASSESSMENTS]


@dataclass(frozen=True)
class LossAt:
    """The loss of all groups together, as it was recorded."""

    at: datetime
    loss: Money


@dataclass(frozen=True)
class OpenRisk:
    """The last known margin of a group's open book."""

    margin: Money | None
    basis: str
    trades_since: int

    @property
    def source(self) -> str:
        since = f"; {counted(self.trades_since, 'trade')} since" if self.trades_since else ""
        return self.basis + since


@dataclass(frozen=True)
class Liquidity:
    """The lowest cash balance in one currency, from today on."""

    lowest: Money
    day: date


@dataclass(frozen=True)
class AuctionLine:
    """It leaves the CCP in reports, so it holds no price, direction or unit count."""

    title: str
    url: str
    state: str
    is_live: bool
    due: datetime | None = None
    turnout: str = ""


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
# In sentences: the inputs of a case that are too old to rely on.
stale_figures: "Registry[Callable[[Case], Iterable[str]]]" = Registry()
# Documents for the evidence pack, by their path in it. Bytes go in as they are.
evidence_files: "Registry[Callable[[Case], dict[str, Any]]]" = Registry()
# How many records, such as bids, those documents would hold.
evidence_counts: "Registry[Callable[[Case], int]]" = Registry()
# Each is asked about every trade, and is given the original, not its reversal.
trade_reversals: "Registry[Consequences[Trade]]" = Registry()
reopenings: "Registry[Consequences[CaseGroup]]" = Registry()
surplus_reversals: "Registry[Consequences[CaseAccount]]" = Registry()
# Has the bank pay this much of a client's surplus, or collect it if it is negative.
surplus_by_bank: "Slot[Callable[[CaseAccount, Decimal], None]]" = Slot()

# Of one account or of all. By account code; the house pool stands under "".
collateral_values: "Slot[Callable[[Case, Account | None], dict[str, Money]]]" = Slot()
port_collateral: "Slot[Callable[[Account, Account], None]]" = Slot()
# With further losses by group, for a step that is not taken yet.
waterfall_estimate: "Slot[Callable[[Case, dict[str, Money]], Estimate]]" = Slot()

# For the case at a glance. It is redrawn often, so none of these may read every position.
waterfall_cover: "Slot[Callable[[Case], Cover]]" = Slot()
recorded_losses: "Registry[Callable[[Case], Iterable[LossAt]]]" = Registry()
# By the portfolio's id, for those given.
open_risks: "Slot[Callable[[Case, Sequence[CaseGroup]], Mapping[int, OpenRisk]]]" = Slot()
# Is told which groups' losses cannot be worked out.
liquidity: "Slot[Callable[[Case, Collection[CaseGroup]], Sequence[Liquidity]]]" = Slot()
auction_lines: "Slot[Callable[[Case], Sequence[AuctionLine]]]" = Slot()
# What the CCP must tell or pay others, given the cover and the other steps. It holds up no step.
duties: "Registry[Callable[[Case, Cover | None, Sequence[Step]], Iterable[Step]]]" = Registry()
