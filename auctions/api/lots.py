"""Staff: the lots that a portfolio could be sold in. They follow the open book, and are not
stored. So a lot's id names its cutting and its positions, and goes stale when those change."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from django.db.models import QuerySet
from pydantic import Field

from auctions.api.setup import NotNegative
from auctions.models import Auction, LotDesign
from auctions.rules.formats import REGISTERED
from auctions.rules.lots.plan import LotPlan
from auctions.rules.lots.splits import SPLITS
from auctions.services import batches, lot_designs, lots
from dmp.api.endpoints import Call, listing, paged, pick, post
from dmp.api.errors import ErrorCode, refusal_codes
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, Exact, From, Id, Line, MoneyShape, Shape, code_among
from dmp.cases import access as cases
from dmp.cases.api.positions import InstrumentShape
from dmp.cases.models import Case, CaseGroup
from dmp.cases.services.positions import require_open
from dmp.core.errors import Invalid, Refused
from dmp.web.doors import OVERSEERS, STAFF

if TYPE_CHECKING:
    LotSplit = str
else:
    LotSplit = StrEnum("LotSplit", list(SPLITS))

WHOLE = "whole"


class StaleLot(Refused):
    """The open positions have changed since the lot was read."""


refusal_codes[StaleLot] = ErrorCode.OUTDATED


def _plans(portfolio: CaseGroup, cutting: str) -> dict[str, LotPlan]:
    """By id. A cutting is a split's name, or a design's id."""
    require_open(portfolio)
    design = (
        None if cutting in SPLITS else pick("design_id", cutting, portfolio.lot_designs.all(), "pk")
    )
    if not cases.open_book(portfolio.case, portfolio.group).exists():
        return {}
    plans = lots.plans_of(design) if design else lots.lots_of(portfolio, cutting)
    return {f"{portfolio.pk}.{cutting}.{plan.fingerprint}": plan for plan in plans}


class LotFinder:
    """Works each cutting out once, however many of its lots are asked for."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.known: dict[str, tuple[CaseGroup, dict[str, LotPlan]]] = {}

    def find(self, id: str) -> tuple[CaseGroup, LotPlan]:
        if id.count(".") != 2:
            raise Invalid.at("lot_id", f"{id!r} is not the id of a lot")
        if (family := id.rpartition(".")[0]) not in self.known:
            number, cutting = family.split(".")
            portfolio = pick("lot_id", number, self.case.groups.all(), "pk")
            with batches.naming(portfolio):
                self.known[family] = portfolio, _plans(portfolio, cutting)
        portfolio, plans = self.known[family]
        if id not in plans:
            raise StaleLot(f"The open positions of {portfolio} have changed. Read its lots again.")
        return portfolio, plans[id]


class LotShape(Shape):
    """Its format, units and prices are suggestions. Prices are per unit, in `currency`."""

    id: str
    portfolio_id: Id
    title: str
    product: Auction.Product
    cluster: str
    currency: str
    positions: Annotated[int, From(lambda plan: len(plan.quantities))]
    margin: MoneyShape | None
    format: str = code_among(REGISTERED)
    units: int
    max_spread: Exact | None
    risk_parameter: Exact | None
    reserve: Exact | None
    working: list[str]


class LotsQuery(Paging):
    split: LotSplit | None = Field(None, description="As few lots as possible, unless given.")
    design_id: Line | None = None


@paged("portfolios/<portfolio>/lots/", LotShape, who=OVERSEERS)
def list_lots(call: Call, portfolio: CaseGroup, query: LotsQuery) -> Shape:
    """What can be auctioned now, cut by a split or by a saved design."""
    if query.split and query.design_id:
        raise Invalid.at("split", "Give a split or a design, not both.")

    def show(found: tuple[str, LotPlan]) -> LotShape:
        id, plan = found
        margin = None if plan.margin is None else call.book.money(plan.margin)
        return LotShape.of(plan, id=id, portfolio_id=portfolio.pk, margin=margin)

    plans = _plans(portfolio, query.design_id or query.split or WHOLE)
    return page_from(LotShape, list(plans.items()), query, show)


class LotPosition(Shape):
    instrument: InstrumentShape
    quantity: int


class LotQuery(Paging):
    lot_id: Line


@paged("cases/<case>/lot-positions/", LotPosition, who=OVERSEERS)
def list_lot_positions(call: Call, case: Case, query: LotQuery) -> Shape:
    held = LotFinder(case).find(query.lot_id)[1].quantities
    ids = sorted(held)
    instruments = call.book.instruments.in_bulk(ids[query.start : query.start + query.limit])
    return page_from(
        LotPosition, ids, query, lambda id: {"instrument": instruments[id], "quantity": held[id]}
    )


class LotDesignShape(Shape):
    """A saved way to cut a portfolio."""

    id: Id
    portfolio_id: Id
    name: str
    split: Annotated[LotSplit | None, From(lambda design: design.split or None)]
    largest_margin: Exact | None
    most_positions: int | None


@listing("portfolios/<portfolio>/lot-designs/", LotDesign, LotDesignShape, who=OVERSEERS)
def list_lot_designs(call: Call, portfolio: CaseGroup) -> QuerySet[LotDesign]:
    return portfolio.lot_designs.all()


class LotDesignRequest(Body):
    split: LotSplit | None = None
    largest_margin: NotNegative | None = Field(None, description="In the fund's currency.")
    most_positions: Annotated[int, Field(strict=True, ge=1, lt=2**31)] | None = None


@post("portfolios/<portfolio>/lot-designs/", who=STAFF, status=201)
def design_lots(call: Call, portfolio: CaseGroup, body: LotDesignRequest) -> LotDesignShape:
    """Packs the positions into lots within these limits."""
    sizing = lot_designs.Sizing(
        split=str(body.split or WHOLE),
        largest_margin=body.largest_margin,
        most_positions=body.most_positions,
    )
    return LotDesignShape.of(lot_designs.propose(call.user, portfolio, sizing))
