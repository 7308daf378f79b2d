"""Public disclosures in `/api/v2/`: their funds, drills on them, and a member's what-if."""

from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal

from django.db.models import QuerySet
from pydantic import Field, create_model
from pydantic.json_schema import SkipJsonSchema

from dmp.api.endpoints import Call, detail, get, listing, post
from dmp.api.shapes import Body, Exact, Figure, File, From, Id, Line, MoneyShape, Shape
from dmp.cases.api.situation import DeepestLayer
from dmp.core.documents import Share, money_at
from dmp.web.doors import ANYONE, MEMBERS, STAFF
from drills.api.drills import DrillShape
from drills.models import Disclosure
from drills.rules.disclosures.exposure import Others, Outcome, losses
from drills.rules.disclosures.likeness import likeness_of
from drills.rules.disclosures.template import ITEMS, Item, Kind
from drills.rules.scenario import Portfolio
from drills.services import disclosures


def _field(key: str, item: Item) -> Any:
    about = Field(description=f"{item.title} ({' or '.join(item.references)}).")
    if item.kind is Kind.AMOUNT:
        return Annotated[MoneyShape | None, From(lambda fund: fund.money(key))], about
    return (Exact if item.kind is Kind.SHARE else int) | None, about


DisclosedItems: Any = create_model(
    "DisclosedItems",
    __base__=Shape,
    __doc__="Null is not disclosed. Stress losses are those over initial margin.",
    **{key: _field(key, item) for key, item in ITEMS.items()},
)


class DisclosureShape(Shape):
    """One default fund of a CCP's public quantitative disclosure."""

    id: Id
    fund: Annotated[str, From("fund.fund")]
    currency: Annotated[str, From("fund.currency")]
    as_at: Annotated[date | None, From("fund.date")]
    items: Annotated[DisclosedItems, From(lambda own: own.fund)]
    file_name: str
    remarks: list[str]
    is_shared: bool = Field(description="If not, only the member who uploaded it sees it.")
    uploaded_at: datetime


class UploadedDisclosures(Shape):
    results: list[DisclosureShape]


@listing("disclosures/", Disclosure, DisclosureShape, who=ANYONE)
def list_disclosures(call: Call) -> QuerySet[Disclosure]:
    return disclosures.visible(call.user)


detail("get_disclosure", "disclosures/<disclosure>/", DisclosureShape, who=ANYONE)


class DisclosureRequest(Body):
    file: File
    quarter: Line = Field("", description="Such as 2018Q2. Without it, each fund's latest.")
    decimal: Literal["point", "comma"] | SkipJsonSchema[None] = None
    dates: Literal["dmy", "mdy"] | SkipJsonSchema[None] = None


@post("disclosures/", who=STAFF | MEMBERS, status=201)
def upload_disclosure(call: Call, body: DisclosureRequest) -> UploadedDisclosures:
    """A workbook, a CSV file or a zip of them, unedited. It gives one result for each fund."""
    decimal = {"point": ".", "comma": ",", None: ""}[body.decimal]
    options = {"quarter": body.quarter, "decimal": decimal, "dates": body.dates or ""}
    found = disclosures.upload(call.user, body.file.name or "", body.file.read(), options)
    return UploadedDisclosures(results=[DisclosureShape.of(each) for each in found])


@post("disclosures/<disclosure>/remove/", who=STAFF | MEMBERS)
def remove_disclosure(call: Call, disclosure: Disclosure) -> DisclosureShape:
    """A member can remove only its own. Drills keep their figures."""
    disclosures.remove(call.user, disclosure)
    return DisclosureShape.of(disclosure)


class MarkedFigure(Shape):
    key: str
    title: str
    value: Annotated[str, From("exact")] = Field(description="An amount, a share or a count.")
    basis: Literal["disclosed", "assumed"]
    source: str = Field(description="The disclosure's reference, or why it is assumed.")


class FictionalMember(Shape):
    contribution: MoneyShape
    margin: MoneyShape


class FictionalCcp(Shape):
    figures: Annotated[list[MarkedFigure], From(lambda ccp: list(ccp.figures.values()))]
    members: Annotated[list[FictionalMember], From("firms")] = Field(description="Largest first.")


@get("disclosures/<disclosure>/ccp/", who=ANYONE)
def get_fictional_ccp(call: Call, disclosure: Disclosure) -> FictionalCcp:
    """What a drill on this fund is built from."""
    return FictionalCcp.of(likeness_of(disclosure.fund))


class DisclosedDrillRequest(Body):
    defaulters: Annotated[int, Field(strict=True, ge=1, le=2)] = Field(
        1, description="How many of the largest members default."
    )
    rulebook: Line = "eurex"
    portfolios: Annotated[list[Portfolio], Field(min_length=1)] = ["equity"]
    staff: Literal["simulated", "people"] = "simulated"
    sweep: bool = Field(False, description="Also run a stress sweep, before anyone defaults.")
    seed: int = Field(1, strict=True)


@post("disclosures/<disclosure>/drills/", who=STAFF, status=202)
def start_disclosed_drill(
    call: Call, disclosure: Disclosure, body: DisclosedDrillRequest
) -> DrillShape:
    """Builds a CCP of fictional members with this fund's totals, in the background."""
    return DrillShape.of(disclosures.start_drill(call.user, disclosure, **body.model_dump()))


class ContributionRequest(Body):
    contribution: Figure = Field(description="Yours, in the fund's currency.")
    rulebook: Line = Field("eurex", description="A shipped one. It ranks members' money by bids.")
    others_poor: Share = Field(Decimal("0.2"), description="The share that bids poorly.")
    others_good: Share = Field(Decimal("0.4"), description="The share that bids well.")
    loss: Annotated[Figure, Field(ge=0)] = Field(
        Decimal(0), description="A further loss of two members to try, beyond their margin."
    )


class OwnCharge(Shape):
    contribution: MoneyShape
    assessment: MoneyShape
    total: MoneyShape


def _deepest_layer(own: Outcome) -> DeepestLayer:
    return DeepestLayer(sources=list(own.deepest_sources), title=own.deepest_layer)


class OwnLoss(Shape):
    title: Annotated[str, From("loss.title")]
    loss: Annotated[MoneyShape, From("loss.total")] = Field(description="Beyond margin.")
    is_disclosed: Annotated[bool, From("loss.is_disclosed")]
    good_bid: Annotated[OwnCharge, From(lambda own: own.charges["good_bid"])]
    not_obliged: Annotated[OwnCharge, From(lambda own: own.charges["not_obliged"])]
    poor_bid: Annotated[OwnCharge, From(lambda own: own.charges["poor_bid"])]
    no_bid: Annotated[OwnCharge, From(lambda own: own.charges["no_bid"])]
    deepest_layer: Annotated[DeepestLayer, From(_deepest_layer)] = Field(
        description="Beyond every layer, its one source is `uncovered`."
    )
    uncovered: MoneyShape


class OwnLosses(Shape):
    most: MoneyShape = Field(description="The contribution, with every assessment.")
    results: list[OwnLoss]
    assumptions: list[str]


@post("disclosures/<disclosure>/try/", who=ANYONE, scope="read")
def try_contribution(call: Call, disclosure: Disclosure, body: ContributionRequest) -> OwnLosses:
    """What a member would lose, by how it bids. Nothing is stored or logged."""
    others = Others(Fraction(body.others_poor), Fraction(body.others_good))
    own = disclosures.membership(disclosure, body.contribution, body.rulebook, others)
    chosen = money_at("loss", body.loss, own.contribution.currency)
    results = [OwnLoss.of(own.outcome(each)) for each in losses(own.ccp, chosen)]
    return OwnLosses.of(own, results=results, assumptions=list(own.assumptions()))
