"""Building a case's waterfall document, and running it."""

from collections import Counter
from decimal import Decimal

from auctions.services import penalties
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
from waterfall.rules.segments import assessment_room

close_out = CASE_CALCULATIONS["close_out"]
waterfall = CALCULATIONS["waterfall"]


def non_payers(case: Case) -> list[str]:
    unpaid = access.period_of(case).calls(Call.Kind.ASSESSMENT).filter(state=Call.State.UNPAID)
    return sorted({call.member.code for call in unpaid})


def _available(case: Case) -> tuple[Counter[str], Counter[str]]:
    """Contributions and the CCP's resources as they stand, apart from this case's own booking."""
    book = case.book
    fund = access.held(book, accounts.FUND)
    own = access.held(book, accounts.OWN_RESOURCES)
    fund.update(access.outstanding([case], CONTRIBUTION_PARTS))
    fund[case.member.code] += access.outstanding([case], ["defaulter_contribution"]).total()
    own.update({source: access.outstanding([case], [source]).total() for source in CCP_SOURCES})
    if first := case.bookings.first():
        # Money paid in since the first booking covers only later defaults.
        terms = first.run.input
        for member in terms["members"]:
            fund[member["id"]] = min(fund[member["id"]], book.money(member["contribution"]).minor)
        for source, amount in terms["ccp"].items():
            own[source] = min(own[source], book.money(amount).minor)
    return fund, own


def _payers(case: Case) -> list[str]:
    if first := case.bookings.first():
        return [member["id"] for member in first.run.input["members"]]
    survivors = cases.survivors(case).exclude(leaver__flat_on__lt=case.day)
    return list(survivors.values_list("code", flat=True))


def _assessed(case: Case, period: access.Period, bases: Counter[str]) -> Counter[str]:
    """A member that has not paid is taken only for what it did pay."""
    assessed = period.used(apart_from=case)
    elsewhere = [each for each in period.cases if each != case]
    paid: Counter[str] = Counter()
    for call in period.calls(Call.Kind.ASSESSMENT):
        paid[call.member.code] += (
            call.minor - call.returned - (call.owed if call.state == Call.State.UNPAID else 0)
        )
    paid -= access.outstanding(elsewhere, ["assessments"])
    for code in non_payers(case):
        assessed[code] = max(assessed[code], assessment_room(bases[code], paid[code], period.rules))
    return assessed


def waterfall_document(case: Case, losses: dict[str, str]) -> Json:
    book, period = case.book, access.period_of(case)
    (fund, own), bases = _available(case), period.bases()
    margins = cases.member_margins(case)
    shares = penalties.shares(case)
    assessed = _assessed(case, period, bases)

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


def estimate(case: Case, further: dict[str, Money]) -> Estimate:
    terms = documents(case, further)[2]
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
        run.close_out = store_calculation(case, f"Close-out for {run}", accounts_document, closed)
        run.calculation = store_calculation(case, str(run), terms, result)
    run.save()
    case.record(
        None,
        "waterfall.run",
        f"{run} has {'been refused: ' + run.refusal if run.refusal else 'finished.'}",
    )
