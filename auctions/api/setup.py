"""Staff: setting an auction up, and selling outside one."""

from typing import Annotated, Any

from pydantic import Field

from auctions.api.auctions import AuctionShape, ReserveRequest
from auctions.models import Auction
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import REGISTERED, SALE, Format
from auctions.services import doubts, products, sales, setup
from dmp.api.endpoints import Call, pick, post
from dmp.api.shapes import Body, Doubtful, Figure, Line, Moment
from dmp.cases import access as cases
from dmp.cases.api.trades import TradeShape
from dmp.cases.models import CaseGroup
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem
from dmp.notices.api import questioned
from dmp.web.doors import STAFF

Units = Annotated[int, Field(strict=True, ge=1, le=limits.UNITS)]
NotNegative = Annotated[Figure, Field(ge=0)]
Cluster = Annotated[Line, Field(max_length=64)]


class TimingRequest(Body):
    closes_at: Moment
    lapses_at: Moment | None = Field(None, description="Two hours after the close, unless given.")
    transfer_at: Moment | None = Field(None, description="When the bids lapse, unless given.")

    def times(self) -> Json:
        return {name: getattr(self, name) for name in TimingRequest.model_fields}

    def timing(self) -> setup.Timing:
        return setup.Timing(**self.times())


class FurtherTermRequest(Body):
    key: Line
    amount: Figure


class SaleTerms(ReserveRequest):
    """Prices are per unit of the real portfolio."""

    format: Line | None = Field(None, description="The rulebook's usual one, unless given.")
    max_spread: NotNegative | None = Field(None, description="For a two-way auction.")
    risk_parameter: NotNegative | None = Field(None, description="For a bond auction.")
    further: list[FurtherTermRequest] = Field([], description="What only some formats announce.")
    mid: Figure | None = Field(None, description="Its value at the latest prices, unless given.")

    def chosen_format(self, usual: str) -> Format:
        known = {name: each for name, each in REGISTERED.items() if each.is_liquidation}
        if (name := self.format or usual) not in known:
            raise Invalid.at("format", f"must be one of {', '.join(known)}")
        return known[name]

    def priced(self, format: Format) -> Json:
        """A term that the format would ignore is refused."""
        fixed = {"max_spread": self.max_spread, "risk_parameter": self.risk_parameter}
        more = {each.key: each.amount for each in self.further}
        used = {each.key for each in format.announced}
        unused = [key for key, amount in fixed.items() if amount is not None and key not in used]
        unused += [key for key in more if key not in used or key in FIXED_PRICES]
        if unused:
            raise Invalid(Problem(key, f"is no term of the format {format.name}") for key in unused)
        return fixed | {
            "format": format.name,
            "more": more,
            "mid": self.mid,
            "reserve": self.reserve,
            "no_reserve_reason": self.no_reserve_reason or "",
        }


class AuctionRequest(SaleTerms, TimingRequest):
    product: Auction.Product | None = Field(
        None, description="Only needed where the cluster holds several that the format can sell."
    )
    cluster: Cluster | None = Field(
        None, description="A currency for swaps, a cluster for bonds, or a sub-group."
    )
    units: Units = 1
    portfolio_margin: NotNegative | None = Field(None, description="The estimate, unless given.")


@post("portfolios/<portfolio>/auctions/", who=STAFF, status=201)
def set_up_auction(call: Call, portfolio: CaseGroup, body: AuctionRequest) -> AuctionShape:
    """Cuts the open positions into identical units, and works out who must bid. It is a draft:
    nobody is invited yet."""
    product: Any = body.product and body.product.value
    usual = products.usual_format(portfolio, product or products.usual_product(portfolio))
    terms = setup.Terms(
        **body.times(),
        **body.priced(body.chosen_format(usual.name)),
        product=product,
        cluster=body.cluster or "",
        units=body.units,
        portfolio_margin=body.portfolio_margin,
    )
    return AuctionShape.of(setup.set_up(call.user, portfolio, terms))


class QuotesRequest(TimingRequest):
    cluster: Cluster | None = None
    instrument: Line | None = Field(None, description="A code or an ISIN. Else all positions.")
    units: Units = Field(1, description="With more than one, a firm may quote for a part.")
    invited: list[Line] = Field([], description="Firms' codes. Else all relevant members.")
    without_hedges: bool = False


@post("portfolios/<portfolio>/quotes/", who=STAFF, status=201)
def request_quotes(call: Call, portfolio: CaseGroup, body: QuotesRequest) -> AuctionShape:
    """An independent sale by sealed quotes. It runs as an auction that obliges nobody."""
    firms = call.book.members.current()
    terms = setup.Terms(
        **body.times(),
        format=SALE.name,
        cluster=body.cluster or "",
        units=body.units,
        invited=[pick("invited", code, firms) for code in dict.fromkeys(body.invited)],
    )
    instrument, hedged = body.instrument or "", not body.without_hedges
    return AuctionShape.of(
        sales.request_quotes(call.user, portfolio, terms, instrument, hedged=hedged)
    )


class SaleRequest(Doubtful):
    reference: Line
    cluster: Cluster | None = None
    instrument: Line | None = Field(None, description="Else all that is open in the cluster.")
    account: Line | None = Field(None, description="The defaulter's. Else each by its share.")
    quantity: Annotated[int, Field(strict=True, ge=1, lt=limits.LARGEST_WHOLE)] | None = Field(
        None, description="Without a sign. Else all of it."
    )
    price: Figure | None = Field(None, description="For one instrument. Otherwise give `amount`.")
    amount: Figure | None = Field(
        None,
        description="What the CCP receives; negative if it pays. Futures count only their premium "
        "over the latest price.",
    )
    counterparty: Line | None = Field(None, description="A firm's code. Else on exchange.")


@post("portfolios/<portfolio>/sales/", who=STAFF, status=201)
def record_sale(call: Call, portfolio: CaseGroup, body: SaleRequest) -> TradeShape:
    """A bilateral or on-exchange trade that closes positions. Odd rests and what an auction left
    are always allowed. Most else must pass the tests for an independent sale."""
    accounts, firms = cases.liquidated_accounts(portfolio.case), call.book.members.current()
    deal = sales.Deal(
        cluster=body.cluster or "",
        instrument=body.instrument or "",
        quantity=body.quantity,
        price=body.price,
        amount=body.amount,
        reference=body.reference,
        account=pick("account", body.account, accounts, "label") if body.account else None,
        counterparty=pick("counterparty", body.counterparty, firms) if body.counterparty else None,
    )
    step = f"Record a trade: {portfolio}"
    with questioned(
        call, body, step, lambda: doubts.of_sale(portfolio, deal), case=portfolio.case_id
    ):
        return TradeShape.of(sales.record_sale(call.user, portfolio, deal))
