"""A default's booking, its statements, and the funds that it touches."""

from django.db.models import QuerySet

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.funds import MAIN
from dmp.members import access as members
from dmp.users.models import User
from waterfall.models import Booking, FundRecord, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.sources import USUAL_RESOURCES


def statements(user: User) -> QuerySet[Statement]:
    return Statement.objects.filter(member__in=members.firms(user)).select_related(
        "member", "booking__case__member"
    )


def standing_booking(case: Case) -> Booking | None:
    return case.bookings.filter(reversed_at=None).select_related("run__calculation").first()


def require_booking(case: Case) -> Booking:
    if (booking := standing_booking(case)) is None:
        raise Refused("Book the waterfall first.")
    return booking


def groups_by_fund(case: Case) -> dict[str, list[str]]:
    """As they were at the declaration. Empty if the CCP had one fund then."""
    found = dict(case.fund_records.order_by("fund").values_list("fund", "groups"))
    if len(found) < 2:
        return {}
    known = [code for own in found.values() for code in own]
    for code, fund in case.book.groups.exclude(code__in=known).values_list("code", "fund"):
        found[fund if fund in found else MAIN].append(code)
    return found


def fund_of_group(case: Case, group: str) -> str:
    return next((fund for fund, own in groups_by_fund(case).items() if group in own), MAIN)


def funds_of(case: Case) -> list[str]:
    """Those in which the defaulter has positions or a contribution. No other is touched."""
    if not (groups := groups_by_fund(case)):
        return [MAIN]
    traded = set(case.groups.values_list("group__code", flat=True))
    paid = {each.fund for each in case.member.contributions.all() if each.amount}
    return [fund for fund, own in groups.items() if fund in paid or traded & set(own)] or [MAIN]


def check_touches(case: Case, fund: str) -> None:
    if fund not in funds_of(case):
        raise Refused(f"The {case} does not touch fund {fund}.")


def cases_of(book: Book, fund: str) -> list[Case]:
    """The defaults that touch this fund."""
    further = FundRecord.objects.filter(case__book=book).exclude(fund=MAIN)
    split = set(further.values_list("case", flat=True))
    return [c for c in book.cases.all() if fund in (funds_of(c) if c.pk in split else [MAIN])]


def unbooked_cases(book: Book, fund: str) -> list[Case]:
    return [case for case in book.cases.filter(bookings=None) if fund in funds_of(case)]


def resources_of(case: Case) -> list[str]:
    """The names of the CCP's own resources under this case's rules."""
    classes = case.rules(AUCTIONS).classes_given()
    return [*USUAL_RESOURCES, *case.rules(SECTION).further_resources(classes)]


def fund_record(case: Case, fund: str = MAIN) -> FundRecord:
    return case.fund_records.filter(fund=fund).first() or FundRecord(case=case, fund=fund)
