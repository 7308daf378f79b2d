"""Staff: several lots as one batch. Each step is taken for all its lots, or for none."""

from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from auctions.api.auctions import AnnouncementRequest, DeadlineRequest
from auctions.api.lots import LotFinder
from auctions.api.results import AwardRequest
from auctions.api.setup import SaleTerms, TimingRequest, Units
from auctions.models import Auction, Batch
from auctions.services import batch_awards, batches, setup
from dmp.api.endpoints import Call, detail, listing, pick, post
from dmp.api.errors import placed, under
from dmp.api.shapes import Body, Doubtful, From, Id, Line, Reason, Shape
from dmp.approvals.api import ApprovalShape, proposing
from dmp.cases.models import Case
from dmp.core.documents import require_unique
from dmp.core.errors import Invalid
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF

SEVERAL = Field(min_length=1, max_length=batches.MOST_LOTS)


class BatchAuction(Shape):
    id: Id
    title: Annotated[str, From(str)]
    state: Auction.State


class BatchShape(Shape):
    """Each of its lots is an ordinary auction, and may also be decided on its own."""

    id: Id
    case_id: Id
    number: int
    auctions: Annotated[list[BatchAuction], From("lots")]


@listing("cases/<case>/batches/", Batch, BatchShape, who=OVERSEERS)
def list_batches(call: Call, case: Case) -> QuerySet[Batch]:
    return case.batches.prefetch_related("lots")


detail("get_batch", "batches/<batch>/", BatchShape, who=OVERSEERS)


class LotRequest(SaleTerms):
    """The lot's suggested format and units apply unless others are given. Its suggested prices
    never do: send those that you want."""

    lot_id: Line
    units: Units | None = None


class BatchRequest(TimingRequest):
    lots: Annotated[list[LotRequest], SEVERAL]


def _lot(finder: LotFinder, asked: LotRequest, timing: TimingRequest) -> batches.Lot:
    portfolio, plan = finder.find(asked.lot_id)
    format = asked.chosen_format(plan.format)
    terms = setup.Terms(
        **timing.times(),
        **asked.priced(format),
        product=plan.product,
        cluster=plan.cluster,
        units=asked.units or (plan.units if format.divisible else 1),
        portfolio_margin=plan.margin,
    )
    return batches.Lot(portfolio, plan, terms)


@post("cases/<case>/batches/", who=STAFF, status=201)
def set_up_batch(call: Call, case: Case, body: BatchRequest) -> BatchShape:
    """Drafts an auction for each lot, with one deadline. Nobody is invited yet."""
    require_unique("lots", (each.lot_id for each in body.lots))
    finder, wanted = LotFinder(case), []
    for place, each in enumerate(body.lots):
        with under(f"lots[{place}]"):
            wanted.append(_lot(finder, each, body))
    try:
        return BatchShape.of(batches.set_up(call.user, wanted))
    except batches.LotInvalid as error:
        raise placed(f"lots[{wanted.index(error.lot)}]", error) from None


@post("batches/<batch>/open/", who=STAFF, status=202)
def open_batch(call: Call, batch: Batch, body: Doubtful) -> ApprovalShape:
    """One approval opens every lot that is a draft. If one of them cannot open, none does."""
    with questioned(
        call,
        body,
        f"Ask to open: {batch}",
        lambda: batches.doubts_of(batches.check_opening(batch)),
        case=batch.case_id,
    ):
        approval = batches.ask_to_open(call.user, batch)
    return ApprovalShape.of(approval)


@post("batches/<batch>/extend/", who=STAFF)
def extend_batch(call: Call, batch: Batch, body: DeadlineRequest) -> BatchShape:
    """A lot that is open and already runs longer keeps its deadline."""
    batches.move_deadline(call.user, batch, body.closes_at, body.reason)
    return BatchShape.of(batch)


@post("batches/<batch>/cancel/", who=STAFF)
def cancel_batch(call: Call, batch: Batch, body: Reason) -> BatchShape:
    """Cancels every lot that is a draft or open."""
    batches.cancel(call.user, batch, body.reason)
    return BatchShape.of(batch)


@post("batches/<batch>/announcements/", who=STAFF)
def announce_to_batch(call: Call, batch: Batch, body: AnnouncementRequest) -> BatchShape:
    """This also goes out by e-mail, so it must hold no price, direction or unit count."""
    batches.announce(call.user, batch, body.text)
    return BatchShape.of(batch)


class LotDecision(AwardRequest):
    auction_id: Line
    set_aside: Line | None = Field(None, description="Why this lot ends without a trade.")


class BatchAwardRequest(Body):
    decisions: Annotated[list[LotDecision], SEVERAL]


def _decision(batch: Batch, asked: LotDecision) -> batch_awards.Decision:
    auction = pick("auction_id", asked.auction_id, batch.lots.all(), "pk")
    if asked.set_aside and not (asked.price is None and asked.units is None):
        raise Invalid.at("set_aside", "A lot that is set aside has no cut-off.")
    return batch_awards.Decision(auction.pk, asked.price, asked.units, asked.set_aside or "")


@proposing("batches/<batch>/award/")
def award_batch(call: Call, batch: Batch, body: BatchAwardRequest) -> batch_awards.BatchAward:
    """A closed lot that is not named waits."""
    decisions = []
    for place, each in enumerate(body.decisions):
        with under(f"decisions[{place}]"):
            decisions.append(_decision(batch, each))
    require_unique("decisions", (str(each.lot) for each in decisions))
    return batch_awards.BatchAward(batch, decisions)


class RestsRequest(TimingRequest):
    auction_ids: Annotated[list[Line], SEVERAL] | None = Field(
        None, description="Every lot that has left a whole unit, unless given."
    )


@post("batches/<batch>/rounds/", who=STAFF, status=201)
def draft_next_batch(call: Call, batch: Batch, body: RestsRequest) -> BatchShape:
    """A new batch of what these lots left, on the same terms and at the latest prices."""
    named = [pick("auction_ids", id, batch.lots.all(), "pk") for id in body.auction_ids or ()]
    chosen = list(dict.fromkeys(named) or batch_awards.check_rests(batch))
    return BatchShape.of(batch_awards.auction_rests(call.user, batch, chosen, body.timing()))
