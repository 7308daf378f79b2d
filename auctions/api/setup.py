"""Staff: setting an auction up."""

from typing import Annotated, Any

from pydantic import Field

from auctions.api.auctions import AuctionShape, ReserveRequest
from auctions.models import Auction
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import REGISTERED, Format
from auctions.services import products, setup
from dmp.api.endpoints import Call, post
from dmp.api.shapes import Body, Figure, Line, Moment
from dmp.cases.models import CaseGroup
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem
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

    format: Line | None = Field(
        None, description="Such as `two_way` or `uniform`. The rulebook's usual one, unless given."
    )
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
