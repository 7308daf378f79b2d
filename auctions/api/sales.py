"""Staff: closing positions outside an auction."""

from typing import Annotated

from pydantic import Field

from auctions.api.auctions import AuctionShape
from auctions.api.setup import Cluster, NotNegative, TimingRequest, Units
from auctions.rules.formats import SALE
from auctions.services import doubts, sales, setup
from dmp.api.endpoints import Call, pick, post
from dmp.api.shapes import Body, Doubtful, Figure, Line
from dmp.cases import access as cases
from dmp.cases.api.trades import TradeShape
from dmp.cases.models import CaseGroup
from dmp.core import limits
from dmp.members.models import Member
from dmp.notices.api import questioned
from dmp.web.doors import STAFF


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


class BuyInRequest(TimingRequest):
    cluster: Cluster | None = None
    instrument: Line | None = Field(None, description="A code or an ISIN. Else every short bond.")
    units: Units = 1


@post("portfolios/<portfolio>/buy-in/", who=STAFF, status=201)
def buy_in(call: Call, portfolio: CaseGroup, body: BuyInRequest) -> AuctionShape:
    """Asks all relevant members to quote for the short bonds."""
    terms = setup.Terms(
        **body.times(), format=SALE.name, cluster=body.cluster or "", units=body.units
    )
    return AuctionShape.of(sales.buy_in(call.user, portfolio, terms, body.instrument or ""))


def _counterparty(call: Call, code: str | None) -> Member | None:
    return pick("counterparty", code, call.book.members.current()) if code else None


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
    accounts = cases.liquidated_accounts(portfolio.case)
    deal = sales.Deal(
        cluster=body.cluster or "",
        instrument=body.instrument or "",
        quantity=body.quantity,
        price=body.price,
        amount=body.amount,
        reference=body.reference,
        account=pick("account", body.account, accounts, "label") if body.account else None,
        counterparty=_counterparty(call, body.counterparty),
    )
    step = f"Record a trade: {portfolio}"
    with questioned(
        call, body, step, lambda: doubts.of_sale(portfolio, deal), case=portfolio.case_id
    ):
        return TradeShape.of(sales.record_sale(call.user, portfolio, deal))


class RepoRequest(Doubtful):
    instrument: Line = Field(description="The repo's code, such as REPO R1.")
    amount: NotNegative = Field(description="The cash lent or borrowed.")
    rate: Figure = Field(description="In percent a year.")
    counterparty: Line | None = None
    reference: Line


@post("portfolios/<portfolio>/repo/", who=STAFF, status=201)
def replace_repo(call: Call, portfolio: CaseGroup, body: RepoRequest) -> TradeShape:
    """The repo leg, by one that matures with it. The bond leg is closed like any other bond."""
    deal = sales.Deal(
        instrument=body.instrument,
        amount=body.amount,
        counterparty=_counterparty(call, body.counterparty),
        reference=body.reference,
    )
    step = f"Replace a repo: {portfolio}"
    with questioned(
        call, body, step, lambda: doubts.of_repo(portfolio, deal, body.rate), case=portfolio.case_id
    ):
        return TradeShape.of(sales.replace_repo(call.user, portfolio, deal, body.rate))


class ShortRequest(Body):
    instrument: Line = Field(description="Its ISIN.")


@post("portfolios/<portfolio>/cash-settle/", who=STAFF, status=201)
def cash_settle_short(call: Call, portfolio: CaseGroup, body: ShortRequest) -> TradeShape:
    """For a short position that could not be bought in. It settles at the capped price."""
    return TradeShape.of(sales.cash_settle(call.user, portfolio, body.instrument))
