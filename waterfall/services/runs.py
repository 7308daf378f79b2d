"""Building a case's waterfall document, and running it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

from auctions.models import Auction
from auctions.rules.shares import Shares
from auctions.services import awarding, penalties
from collateral.services import in_default
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.calculations import CALCULATIONS as CASE_CALCULATIONS
from dmp.cases.models import CalculationRun, Case
from dmp.cases.registries import Estimate, collateral_values
from dmp.cases.rules.close_out import CloseOutDocument, settle_accounts
from dmp.cases.rules.close_out_result import CloseOut
from dmp.cases.services.losses import close_out_terms
from dmp.cases.services.stored import store_calculation, store_close_out
from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Json, checked, parse
from dmp.core.errors import Refused
from dmp.core.funds import MAIN
from dmp.core.money import Money
from dmp.jobs.services import job, schedule
from dmp.users.models import User
from waterfall import access, calculations
from waterfall.models import Gain, Run
from waterfall.rulebooks import SECTION
from waterfall.rules.funds import fund_terms, with_funds
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import Ccp, Defaulter, Survivor, WaterfallDocument
from waterfall.rules.sources import Purse
from waterfall.rules.values import Result, stated
from waterfall.services import resources

non_payers = resources.non_payers  # Released under this name.


@dataclass(frozen=True)
class Prepared:
    """A case's close-out, and the waterfall's document that follows from it."""

    accounts: CloseOutDocument
    closed: CloseOut
    terms: WaterfallDocument


def expected_first(case: Case) -> tuple[dict[Case, WaterfallResult], dict[Case, str]]:
    """What each earlier default that is not booked yet would take, or why that is not known."""
    expected, unknown = {}, {}
    for earlier in resources.unbooked_before(case):
        try:
            result = calculations.run_waterfall(prepare(earlier, awaiting_award(earlier)).terms)
        except Refused as refusal:
            unknown[earlier] = str(refusal)
        else:
            expected[earlier] = result
    return expected, unknown


def set_aside(case: Case) -> dict[str, resources.Taken]:
    """By fund. Assessments count only within the capped period."""
    expected, found = expected_first(case)[0], {}
    for period in access.periods_of(case):
        total = resources.Taken()
        for earlier, result in expected.items():
            taken = resources.Taken.in_result(earlier, result, period.fund)
            total += taken if earlier in period.sharing else replace(taken, assessments=Counter())
        found[period.fund] = total
    return found


def junior_and_senior(shares: Mapping[str, Shares]) -> Json:
    return {
        "junior": {group: each.junior for group, each in shares.items() if each.junior},
        "senior": {group: each.senior for group, each in shares.items() if each.senior},
    }


def _with_bidding(member: Survivor, shares: Mapping[str, Shares], by_distance: bool) -> Survivor:
    """Further classes and distances are stated only where they count, so that a run from before
    they existed is still current."""
    classes = {group: dict(each.others) for group, each in shares.items() if each.others}
    distance = {group: each.distance for group, each in shares.items() if each.distance}
    further = {"classes": classes, "distance": distance if by_distance else {}}
    return member.model_copy(update={key: value for key, value in further.items() if value})


def terms_for(
    case: Case, losses: Mapping[str, Money], collateral: Decimal | None = None
) -> WaterfallDocument:
    """`collateral` takes the place of what the defaulter's house collateral is worth today."""
    book, by_distance = case.book, case.rules(SECTION).uses_distance
    available = {f: resources.available(case, f, taken) for f, taken in set_aside(case).items()}
    margins = cases.member_margins(case)
    shares = penalties.shares(case)
    if collateral is None:
        collateral = collateral_values.provider(case, None).get("", book.money(0)).amount

    def margin_of(code: str) -> dict[str, Decimal]:
        return {group: book.money(amount).amount for group, amount in margins[code].items()}

    def survivor(code: str, found: resources.Available) -> Survivor:
        limit = found.limits[code]
        return Survivor(
            id=code,
            contribution=book.from_minor(found.fund[code]).amount,
            margin=margin_of(code),
            **junior_and_senior(shares[code]),
            assessed=book.from_minor(found.assessed[code]).amount,
            assessment_base=book.from_minor(found.bases[code]).amount,
            assessment_limit=book.from_minor(limit).amount if limit else None,
        )

    def document(found: resources.Available) -> WaterfallDocument:
        return WaterfallDocument(
            **case.document("waterfall", SECTION),
            losses={group: loss.amount for group, loss in losses.items()},
            defaulter=Defaulter(
                collateral=collateral,
                contribution=book.from_minor(found.fund[case.member.code]).amount,
                margin=margin_of(case.member.code),
            ),
            ccp=Ccp.of(
                {n: book.from_minor(found.own[n]).amount for n in access.resources_of(case)}
            ),
            members=[
                _with_bidding(survivor(c, found), shares[c], by_distance) for c in found.payers
            ],
        )

    with checked():
        documents = {fund: document(found) for fund, found in available.items()}
    return _ring_fenced(case, documents)


def _ring_fenced(case: Case, documents: Mapping[str, WaterfallDocument]) -> WaterfallDocument:
    """Each document holds the whole case, but only one fund's money."""
    if not (groups := access.groups_by_fund(case)):
        return documents[MAIN]
    gains = Gain.objects.filter(portfolio__case=case)
    owed = set(gains.values_list("member__code", "portfolio__group__code"))

    def takes_part(member: Survivor, fund: str) -> bool:
        trades = any(member.margin.get(g) or (member.id, g) in owed for g in groups[fund])
        return bool(member.contribution or member.assessment_base or trades)

    funds = {}
    for fund, own in documents.items():
        members = [each for each in own.members if takes_part(each, fund)]
        funds[fund] = fund_terms(own.model_copy(update={"members": members}), groups[fund])
    return with_funds(next(iter(documents.values())), funds)


def prepare(
    case: Case, further: dict[str, Money] | None = None, collateral: Decimal | None = None
) -> Prepared:
    accounts = close_out_terms(case, further)
    closed = settle_accounts(accounts)
    return Prepared(accounts, closed, terms_for(case, closed.losses, collateral))


def store(case: Case, title: str, terms: CalculationDocument, result: Result) -> CalculationRun:
    return store_calculation(case, title, stated(terms), result.as_json())


def _who_pays(result: WaterfallResult) -> dict[str, object]:
    return {fund: (own.used, own.members, own.surplus) for fund, own in result.by_fund.items()}


def on_what_is_left(booked: Run) -> Run | None:
    """A new run of the same loss on today's fund, if that changes what anybody pays."""
    case, before = booked.case, booked.outcome
    by_others = access.standing_charges([case]).out_of(*set(Purse) - {Purse.DEFAULTER})
    # If only its defaulter paid, no cap is at stake, and the case itself asks to be booked again.
    if not (case.rules(SECTION).use_in_order_of_default or by_others.exists()):
        return None
    terms = terms_for(case, booked.closed.losses, booked.terms.defaulter.collateral)
    now = calculations.run_waterfall(terms)
    if _who_pays(now) == _who_pays(before):
        return None
    run = case.runs.create(requested_at=case.book.now(), close_out=booked.close_out)
    run.calculation = store(case, str(run), terms, now)
    run.save()
    return run


def depth(terms: WaterfallDocument, result: WaterfallResult) -> Estimate:
    loss = Money.rounded(sum(terms.losses.values()), terms.currency)
    deepest = result.reached[-1].title if result.reached else "None"
    sources = tuple(result.reached[-1].sources) if result.reached else ()
    return Estimate(loss, deepest, result.from_survivors, result.total_uncovered, sources)


def awaiting_award(case: Case) -> dict[str, Money]:
    """By group, what awarding the auctions that have closed would add to the loss."""
    further: dict[str, Money] = defaultdict(lambda: case.book.money(0))
    for auction in Auction.objects.filter(portfolio__case=case, state=Auction.State.CLOSED):
        if auction.outcome.sold:
            further[str(auction.portfolio)] += awarding.premium(auction)
    return dict(further)


def estimate(case: Case, further: dict[str, Money]) -> Estimate:
    """Unless further losses are given, those of the bids that await an award are counted."""
    terms = prepare(case, further or awaiting_award(case)).terms
    return depth(terms, calculations.run_waterfall(terms))


def request(by: User, case: Case, what_if: Json | None = None) -> Run:
    with writing(case.book):
        run = case.runs.create(requested_at=case.book.now(), what_if=what_if or {})
        schedule(case.book, run_waterfall, run_id=run.pk)
        case.record(by, "waterfall.requested", f"Started {run}.", about=run)
        return run


@job()
def run_waterfall(book: Book, run_id: int) -> None:
    run = Run.objects.get(pk=run_id)
    case, supposed = run.case, run.supposed
    try:
        further = {group: book.money(loss) for group, loss in supposed.further_losses.items()}
        prepared = prepare(case, further, supposed.collateral)
        result = calculations.run_waterfall(prepared.terms)
    except Refused as refusal:
        run.refusal = str(refusal)
    else:
        in_default.keep_valuation(case, f"Collateral for {run}")
        run.close_out = store_close_out(
            case, f"Close-out for {run}", prepared.accounts, prepared.closed
        )
        run.calculation = store(case, str(run), prepared.terms, result)
    run.save()
    case.record(
        None,
        "waterfall.run",
        f"{run} has {'been refused: ' + run.refusal if run.refusal else 'finished.'}",
        about=run,
    )


# The same as dictionaries, as 0.1.0 gave them.

close_out = CASE_CALCULATIONS["close_out"]
waterfall = calculations.CALCULATIONS["waterfall"]


def waterfall_document(case: Case, losses: dict[str, str]) -> Json:
    return stated(terms_for(case, {group: case.book.money(v) for group, v in losses.items()}))


def documents(case: Case, further: dict[str, Money] | None = None) -> tuple[Json, Json, Json]:
    prepared = prepare(case, further)
    return prepared.accounts.for_storage(), prepared.closed.as_json(), stated(prepared.terms)


def summary(book: Book, terms: Json, result: Json) -> Estimate:
    return depth(parse(WaterfallDocument, terms), WaterfallResult.read(result, book.currency))
