"""Instruments with their terms as fields, and who holds them."""

from datetime import date
from typing import Annotated, Any, Literal

from django.db.models import Q, QuerySet, Sum
from pydantic import Field

from dmp.api.endpoints import Call, listing, pick, post
from dmp.api.shapes import Body, Exact, From, Id, Line, Shape
from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import CaseGroup, Position
from dmp.cases.rules.swaps import Leg, Swap
from dmp.core.documents import Json
from dmp.market import services as market
from dmp.market.models import Instrument, Margining
from dmp.web.doors import ANYONE, OVERSEERS, STAFF

RIGHTS = {"C": "call", "P": "put"}


class ListedTerms(Shape):
    """Of a future or an option."""

    expiry: date
    right: Literal["call", "put"] | None
    strike: Exact | None
    version: int
    flex: bool
    exercise_style: str | None
    settlement: str | None
    in_delivery: str | None


class SwapPeriod(Shape):
    start: date
    notional: Exact
    rate: Exact | None


def _periods(leg: Leg) -> list[Any]:
    """0.1.0 kept a start as it was written, which may be no date."""
    return [each for each in leg.periods if isinstance(each.start, date)]


class SwapLeg(Shape):
    """`rate` is in percent on a fixed leg. On a floating leg it is the spread, in basis points.
    `periods` is empty unless the notional or the rate varies."""

    type: str | None
    notional: Exact | None
    rate: Exact | None
    floating_index: str | None
    fixed_amount: Exact | None
    currency: str | None
    payment_period: str | None
    payment_lag: str | None
    day_count: str | None
    business_day_convention: str | None
    calendar: str | None
    adjustment: str | None
    roll: str | None
    index_tenor: str | None
    compounding: str | None
    compounding_period: str | None
    stub: str | None
    first_rate: Exact | None
    first_tenor: str | None
    second_tenor: str | None
    final_first_tenor: str | None
    final_second_tenor: str | None
    final_exchange: str | None
    coupon: Exact | None
    regular_start: date | None
    regular_end: date | None
    effective: date | None = Field(description="Only where it is not the trade's.")
    termination: date | None = Field(description="Only where it is not the trade's.")
    periods: Annotated[list[SwapPeriod], From(_periods)]


class SwapTerms(Shape):
    """Of a swap or an NDF, as the holder of a long position sees it."""

    type: str
    effective: date | None
    termination: date
    fixing: date | None
    exchange_rate: Exact | None
    pay: SwapLeg
    receive: SwapLeg


class RepoTerms(Shape):
    """`cash` is due at maturity."""

    trade_id: str
    role: str
    nominal: Exact
    cash: Exact
    maturity: date


def _listed(instrument: Instrument) -> Json | None:
    terms = instrument.terms
    if instrument.type not in Instrument.LISTED or "expiry" not in terms:
        return None
    return {name: terms.get(name) for name in ListedTerms.model_fields} | {
        "right": RIGHTS.get(terms.get("call_put")),
        "version": terms.get("version", 0),
        "flex": terms.get("flex", False),
    }


def _swap(instrument: Instrument) -> Swap | None:
    return Swap.from_terms(instrument.terms) if "tradeType" in instrument.terms else None


def _repo(instrument: Instrument) -> Json | None:
    return instrument.terms if "role" in instrument.terms else None


class ContractShape(Shape):
    """What a bidder may know of an instrument. `product` is a product's code, or an ISIN."""

    code: str
    type: Instrument.Type
    product: str
    currency: str
    multiplier: Exact
    margining: Margining
    listed: Annotated[ListedTerms | None, From(_listed)]
    swap: Annotated[SwapTerms | None, From(_swap)]


class InstrumentShape(ContractShape):
    """`product` is a product's code, or an ISIN. At most one of `listed`, `swap` and `repo` is
    given. With no `group` it is unassigned."""

    id: Id
    group: Annotated[str | None, From("group.code")]
    split: str
    cluster: str
    repo: Annotated[RepoTerms | None, From(_repo)]


class PositionShape(Shape):
    """A short position is negative."""

    id: Id
    member: Annotated[str, From("account.member.code")]
    account: Annotated[str, From("account.label")]
    instrument: InstrumentShape
    quantity: int


class OpenPosition(Shape):
    """What the CCP still has to close in one instrument, net of all accounts and hedges."""

    instrument: Annotated[InstrumentShape, From(lambda instrument: instrument)]
    quantity: Annotated[int, From("net")]


class AssignmentRequest(Body):
    instrument: Line
    group: Line
    cluster: Line = Field("", max_length=64)


@listing(
    "books/<book>/instruments/",
    Instrument,
    InstrumentShape,
    who=OVERSEERS,
    filters={
        "code": "code",
        "type": "type",
        "product": "product",
        "group": "group__code",
        "unassigned": "group__isnull",
    },
)
def list_instruments(call: Call, book: Book) -> QuerySet[Instrument]:
    return book.instruments.all()


@post("books/<book>/instruments/assign/", who=STAFF)
def assign_instrument(call: Call, book: Book, body: AssignmentRequest) -> InstrumentShape:
    """For an unassigned one. A listed contract is assigned by importing its product."""
    instrument = pick("instrument", body.instrument, book.instruments.all())
    group = pick("group", body.group, book.groups.all())
    market.assign(call.user, instrument, group, body.cluster)
    return InstrumentShape.of(instrument)


@listing(
    "books/<book>/positions/",
    Position,
    PositionShape,
    who=ANYONE,
    filters={
        "member": "account__member__code",
        "account": "account__label",
        "instrument": "instrument__code",
        "product": "instrument__product",
        "group": "instrument__group__code",
    },
)
def list_positions(call: Call, book: Book) -> QuerySet[Position]:
    """Those that are not 0. A member gets those of its own accounts."""
    return access.held_positions(call.user).filter(account__member__book=book)


@listing("portfolios/<portfolio>/open-positions/", Instrument, OpenPosition, who=OVERSEERS)
def list_open_positions(call: Call, portfolio: CaseGroup) -> QuerySet[Instrument]:
    liquidating = portfolio.case.accounts.liquidating()
    held = Q(positions__account__in=liquidating.values("account"))
    instruments = Instrument.objects.filter(held, group=portfolio.group_id)
    return (
        instruments.annotate(net=Sum("positions__quantity")).exclude(net=0).select_related("group")
    )
