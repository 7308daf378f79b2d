"""Building a case's waterfall document, and running it."""

from collections import Counter, defaultdict
from decimal import Decimal

from django.db.models import QuerySet

from auctions.models import Auction
from auctions.services import awarding, penalties
from collateral.services import in_default
from dmp import registry
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.calculations import CALCULATIONS as CASE_CALCULATIONS
from dmp.cases.models import Case
from dmp.cases.services.losses import close_out_document, store_calculation
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.jobs.services import job, schedule
from dmp.ledger import accounts
from dmp.registry import Estimate
from dmp.users.models import User
from waterfall import access
from waterfall.calculations import CALCULATIONS
from waterfall.models import Call, Run
from waterfall.rulebooks import SECTION
from waterfall.rules.parameters import CCP_SOURCES, CONTRIBUTION_PARTS
from waterfall.rules.result import layer_title

close_out = CASE_CALCULATIONS["close_out"]
waterfall = CALCULATIONS["waterfall"]


def non_payers(case: Case) -> list[str]:
    unpaid = access.period_of(case).calls(Call.Kind.ASSESSMENT).filter(state=Call.State.UNPAID)
    return sorted({call.member.code for call in unpaid})


def _new_money(case: Case, period: access.Period) -> Counter[str]:
    """What the fund holds for later defaults only: contributions raised since this one, and
    replenishment called after its capped period."""
    calls = Call.objects.filter(member__book=case.book)
    since = calls.filter(called_on__gt=case.day)

    def paid(made: QuerySet[Call], kind: Call.Kind) -> Counter[str]:
        return access.by_member(made.filter(kind=kind), lambda call: call.paid - call.returned)

    raised = paid(since, Call.Kind.CONTRIBUTION) - paid(since, Call.Kind.REFUND)
    refilled = paid(calls.filter(called_on__gt=period.span.end), Call.Kind.REPLENISHMENT)
    later = [each for each in case.book.cases.all() if each.day > period.span.end]
    return raised + refilled - access.outstanding(later, CONTRIBUTION_PARTS)


def _contributions(case: Case, period: access.Period) -> tuple[Counter[str], Counter[str]]:
    """What this case can use of the fund, apart from its own booking. Also what a rebooking
    leaves alone: money that came in after the first booking."""
    book = case.book
    held = access.held(book, accounts.FUND)
    fund = held - _new_money(case, period) + access.outstanding([case], CONTRIBUTION_PARTS)
    own_use = access.outstanding([case], ["defaulter_contribution"]).total()
    fund[case.member.code] = held[case.member.code] + own_use
    left_alone: Counter[str] = Counter()
    if first := case.bookings.first():
        for member in first.run.input["members"]:
            at_first = book.money(member["contribution"]).minor
            left_alone[member["id"]] = max(fund[member["id"]] - at_first, 0)
    return fund - left_alone, left_alone


def _own_resources(case: Case) -> Counter[str]:
    """The CCP's, apart from this case's own booking. A rebooking finds no more than the first."""
    own = access.held(case.book, accounts.OWN_RESOURCES)
    own.update({source: access.outstanding([case], [source]).total() for source in CCP_SOURCES})
    if first := case.bookings.first():
        for source, amount in first.run.input["ccp"].items():
            own[source] = min(own[source], case.book.money(amount).minor)
    return own


def _payers(case: Case) -> list[str]:
    if first := case.bookings.first():
        return [member["id"] for member in first.run.input["members"]]
    survivors = cases.survivors(case).exclude(leaver__flat_on__lt=case.day)
    return list(survivors.values_list("code", flat=True))


def _assessed(case: Case, period: access.Period, left_alone: Counter[str]) -> Counter[str]:
    """What is gone of each member's cap. Replenishment that this case cannot use, because it is
    unpaid or came too late, does not count: the booking gives it back and assesses instead."""
    others = [each for each in period.cases if each != case]
    elsewhere = access.outstanding(others, ["assessments"])
    replenished = access.by_member(
        period.capped_replenishment(), lambda call: call.paid - call.returned
    )
    assessed = elsewhere + (replenished - left_alone)
    # A member that has not paid is taken only for what it did pay.
    good_for = access.by_member(period.calls(Call.Kind.ASSESSMENT), _not_in_arrears) - elsewhere
    for code in non_payers(case):
        assessed[code] = max(assessed[code], period.caps()[code] - good_for[code])
    return assessed


def _not_in_arrears(call: Call) -> int:
    return (call.paid if call.state == Call.State.UNPAID else call.minor) - call.returned


def waterfall_document(case: Case, losses: dict[str, str]) -> Json:
    book = case.book
    period = access.period_of(case)
    fund, left_alone = _contributions(case, period)
    own = _own_resources(case)
    bases = period.bases()
    margins = cases.member_margins(case)
    shares = penalties.shares(case)
    assessed = _assessed(case, period, left_alone)

    def margin_of(code: str) -> Json:
        return {group: book.money(amount).text for group, amount in margins[code].items()}

    members = [
        {
            "id": code,
            "contribution": book.from_minor(fund[code]).text,
            "margin": margin_of(code),
            "junior": {
                group: str(each.junior) for group, each in shares[code].items() if each.junior
            },
            "senior": {
                group: str(each.senior) for group, each in shares[code].items() if each.senior
            },
            "assessed": book.from_minor(assessed[code]).text,
            "assessment_base": book.from_minor(bases[code]).text,
        }
        for code in _payers(case)
    ]
    return case.document("waterfall", SECTION) | {
        "losses": losses,
        "defaulter": {
            "collateral": registry.collateral_values.provider(case, None)
            .get("", book.money(0))
            .text,
            "contribution": book.from_minor(fund[case.member.code]).text,
            "margin": margin_of(case.member.code),
        },
        "ccp": {source: book.from_minor(own[source]).text for source in CCP_SOURCES},
        "members": members,
    }


def documents(case: Case, further: dict[str, Money] | None = None) -> tuple[Json, Json, Json]:
    """The close-out's document and result, and the waterfall's document."""
    accounts_document = close_out_document(case, further)
    closed = close_out(accounts_document)
    return accounts_document, closed, waterfall_document(case, closed["losses"])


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
