"""Building a case's waterfall document, and running it."""

from collections import Counter, defaultdict
from dataclasses import replace
from decimal import Decimal

from auctions.models import Auction
from auctions.services import awarding, penalties
from collateral.services import in_default
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.calculations import CALCULATIONS as CASE_CALCULATIONS
from dmp.cases.models import Case
from dmp.cases.registries import Estimate, collateral_values
from dmp.cases.services.losses import close_out_document, store_calculation
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.jobs.services import job, schedule
from dmp.users.models import User
from waterfall import access
from waterfall.calculations import CALCULATIONS
from waterfall.models import Run
from waterfall.rulebooks import SECTION
from waterfall.rules.parameters import CCP_SOURCES, CONTRIBUTION_PARTS, DEFAULTER_SOURCES
from waterfall.rules.result import layer_title
from waterfall.services import resources

close_out = CASE_CALCULATIONS["close_out"]
waterfall = CALCULATIONS["waterfall"]


non_payers = resources.non_payers


def expected_first(case: Case) -> tuple[dict[Case, resources.Taken], dict[Case, str]]:
    """What each earlier default that is not booked yet would take, or why that is not known."""
    expected, unknown = {}, {}
    for earlier in resources.unbooked_before(case):
        try:
            result = waterfall(documents(earlier, awaiting_award(earlier))[2])
        except Refused as refusal:
            unknown[earlier] = str(refusal)
        else:
            expected[earlier] = resources.Taken.in_result(earlier, result)
    return expected, unknown


def set_aside(case: Case) -> resources.Taken:
    """Assessments count only within the capped period."""
    sharing = access.period_of(case).cases
    parts = (
        taken if earlier in sharing else replace(taken, assessments=Counter())
        for earlier, taken in expected_first(case)[0].items()
    )
    return sum(parts, resources.Taken())


def waterfall_document(case: Case, losses: dict[str, str]) -> Json:
    book = case.book
    found = resources.available(case, set_aside(case))
    margins = cases.member_margins(case)
    shares = penalties.shares(case)

    def margin_of(code: str) -> Json:
        return {group: book.money(amount).text for group, amount in margins[code].items()}

    members = [
        {
            "id": code,
            "contribution": book.from_minor(found.fund[code]).text,
            "margin": margin_of(code),
            "junior": {
                group: str(each.junior) for group, each in shares[code].items() if each.junior
            },
            "senior": {
                group: str(each.senior) for group, each in shares[code].items() if each.senior
            },
            "assessed": book.from_minor(found.assessed[code]).text,
            "assessment_base": book.from_minor(found.bases[code]).text,
        }
        for code in found.payers
    ]
    return case.document("waterfall", SECTION) | {
        "losses": losses,
        "defaulter": {
            "collateral": collateral_values.provider(case, None).get("", book.money(0)).text,
            "contribution": book.from_minor(found.fund[case.member.code]).text,
            "margin": margin_of(case.member.code),
        },
        "ccp": {source: book.from_minor(found.own[source]).text for source in CCP_SOURCES},
        "members": members,
    }


def documents(case: Case, further: dict[str, Money] | None = None) -> tuple[Json, Json, Json]:
    """The close-out's document and result, and the waterfall's document."""
    accounts_document = close_out_document(case, further)
    closed = close_out(accounts_document)
    return accounts_document, closed, waterfall_document(case, closed["losses"])


def on_what_is_left(booked: Run) -> Run | None:
    """A new run of the same loss on today's fund, if that changes what anybody pays."""
    case = booked.case
    by_others = access.standing_charges([case]).exclude(source__in=DEFAULTER_SOURCES)
    # If only its defaulter paid, no cap is at stake, and the case itself asks to be booked again.
    if not (case.rules(SECTION).use_in_order_of_default or by_others.exists()):
        return None
    terms = waterfall_document(case, booked.input["losses"])
    terms["defaulter"]["collateral"] = booked.input["defaulter"]["collateral"]
    result = waterfall(terms)
    if all(result[key] == booked.result[key] for key in ("used", "members", "surplus")):
        return None
    run = case.runs.create(requested_at=case.book.now(), close_out=booked.close_out)
    run.calculation = store_calculation(case, str(run), terms, result)
    run.save()
    return run


def summary(book: Book, terms: Json, result: Json) -> Estimate:
    def total(amounts: Json) -> Money:
        return book.money(sum(map(Decimal, amounts.values())))

    reached = [layer["sources"] for layer in result["layers"] if Decimal(layer["used"])]
    survivors: Json = {
        source: result["used"][source] for source in (*CONTRIBUTION_PARTS, "assessments")
    }
    deepest = layer_title(reached[-1]) if reached else "None"
    return Estimate(total(terms["losses"]), deepest, total(survivors), total(result["uncovered"]))


def awaiting_award(case: Case) -> dict[str, Money]:
    """By group, what awarding the auctions that have closed would add to the loss."""
    further: dict[str, Money] = defaultdict(lambda: case.book.money(0))
    for auction in Auction.objects.filter(portfolio__case=case, state=Auction.State.CLOSED):
        if auction.result["sold"]:
            further[str(auction.portfolio)] += awarding.premium(auction)
    return dict(further)


def estimate(case: Case, further: dict[str, Money]) -> Estimate:
    """Unless further losses are given, those of the bids that await an award are counted."""
    terms = documents(case, further or awaiting_award(case))[2]
    return summary(case.book, terms, waterfall(terms))


def request(by: User, case: Case, what_if: Json | None = None) -> Run:
    with writing(case.book):
        run = case.runs.create(requested_at=case.book.now(), what_if=what_if or {})
        schedule(case.book, run_waterfall, run_id=run.pk)
        case.record(by, "waterfall.requested", f"Started {run}.")
        return run


@job()
def run_waterfall(book: Book, run_id: int) -> None:
    run = Run.objects.get(pk=run_id)
    case, what_if = run.case, run.what_if
    try:
        further = {
            group: book.money(loss) for group, loss in what_if.get("further_losses", {}).items()
        }
        accounts_document, closed, terms = documents(case, further)
        if "collateral" in what_if:
            terms["defaulter"]["collateral"] = what_if["collateral"]
        result = waterfall(terms)
    except Refused as refusal:
        run.refusal = str(refusal)
    else:
        in_default.keep_valuation(case, f"Collateral for {run}")
        run.close_out = store_calculation(case, f"Close-out for {run}", accounts_document, closed)
        run.calculation = store_calculation(case, str(run), terms, result)
    run.save()
    case.record(
        None,
        "waterfall.run",
        f"{run} has {'been refused: ' + run.refusal if run.refusal else 'finished.'}",
    )
