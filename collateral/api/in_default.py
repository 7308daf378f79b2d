"""The defaulter's collateral, and its sales."""

from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from collateral.api.pools import HoldingShape, HoldingValueShape
from collateral.models import CollateralSale, Holding
from collateral.services import in_default
from dmp.api.endpoints import Call, listing, paged, pick, post
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Doubtful, Exact, Figure, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.cases.models import Case
from dmp.core.documents import Currency
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF


class DefaultersHolding(Shape):
    """`counts` is what the waterfall uses: the `proceeds` of what is sold, and the haircut value
    of the rest. It is null while that cannot be valued."""

    holding: HoldingShape
    unsold: Exact
    unsold_value: Annotated[HoldingValueShape | None, From("worth")]
    proceeds: MoneyShape
    counts: MoneyShape | None


class CollateralSaleShape(Shape):
    """`proceeds` is what was `received`, in the book's currency. A reversal has the opposite
    figures of its sale."""

    id: Id
    holding_id: Id
    at: datetime
    quantity: Exact
    received: Annotated[MoneyShape, From("cash")]
    proceeds: Annotated[MoneyShape, From(lambda sale: sale.holding.book.money(sale.proceeds))]
    reference: str
    reverses_id: Id | None
    reversal_id: Annotated[Id | None, From("reversal.pk")]


class CollateralSaleRequest(Doubtful):
    quantity: Figure = Field(description="The nominal, or the amount of cash, that was sold.")
    proceeds: Figure = Field(ge=0, description="All that was received, with accrued interest.")
    currency: Currency = Field(description="That of the proceeds.")
    reference: Line = Field(description="The buyer, or the deal's number.")


class CollateralSaleReversal(Reason):
    sale_id: Line


@paged("cases/<case>/collateral/", DefaultersHolding, who=OVERSEERS)
def list_case_collateral(call: Call, case: Case, query: Paging) -> Shape:
    """The defaulter's margin collateral. A client's covers only that client's loss."""
    money = call.book.money
    held = [
        DefaultersHolding.of(
            each,
            proceeds=money(each.sold("proceeds")),
            counts=None if each.counted is None else money(each.counted),
        )
        for each in in_default.resources(case)
    ]
    return page_from(DefaultersHolding, held, query)


@listing(
    "cases/<case>/collateral-sales/",
    CollateralSale,
    CollateralSaleShape,
    who=OVERSEERS,
    filters={"holding_id": "holding"},
)
def list_collateral_sales(call: Call, case: Case) -> QuerySet[CollateralSale]:
    own = CollateralSale.objects.filter(holding__account__member=case.member_id)
    return own.select_related("holding__account__member__book")


@post("holdings/<holding>/sales/", who=STAFF, status=201)
def sell_collateral(
    call: Call, holding: Holding, body: CollateralSaleRequest
) -> CollateralSaleShape:
    """Records a sale. Its proceeds replace the estimate for the part sold."""
    sold = (holding, body.quantity, body.proceeds, body.currency)
    step, case = f"Record a sale of {holding}", in_default.check_sellable(holding)
    with questioned(call, body, step, lambda: in_default.sale_doubts(*sold), case=case.pk):
        sale = in_default.record_sale(call.user, *sold, body.reference)
    return CollateralSaleShape.of(sale)


@proposing("holdings/<holding>/sales/reverse/")
def reverse_collateral_sale(
    call: Call, holding: Holding, body: CollateralSaleReversal
) -> in_default.SaleReversal:
    """The sale stays on record beside its opposite, and the haircut value counts again."""
    sale = pick("sale_id", body.sale_id, in_default.standing_sales(holding), by="pk")
    return in_default.SaleReversal(sale, body.reason)
