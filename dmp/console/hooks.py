from collections import defaultdict
from collections.abc import Iterator

from django.conf import settings
from django.db.models import QuerySet

from dmp.approvals.followers import followers
from dmp.books.models import Book
from dmp.cases.hooks import porting_requests
from dmp.cases.rulebooks import SECTION
from dmp.cases.services.staleness import stale_margins
from dmp.committees.hooks import convened, short_committees
from dmp.console import first_files, second_factor, set_up, staff_access
from dmp.console.registries import member_home, readiness
from dmp.core.calendar import add_months
from dmp.core.gaps import Gap
from dmp.events.readiness import failing_endpoints
from dmp.files.kinds import import_cautions
from dmp.jobs.clocks import wrong_clocks
from dmp.members.access import LEADS
from dmp.members.models import Role
from dmp.notices.readiness import delayed_mail, refused_mail
from dmp.risk.services.staleness import stale_in_book
from dmp.rulebooks.services import faults, in_force
from dmp.users.models import User

SAFE_STAFF = 3


def _current_roles(book: Book) -> QuerySet[Role]:
    return Role.objects.filter(member__in=book.members.current(), user__is_active=True)


def missing_contacts(book: Book) -> Iterator[Gap]:
    stale = add_months(book.today(), -in_force(book, SECTION).contacts_stale_months)
    named: dict[int, set[str]] = defaultdict(set)
    for member_id, kind in _current_roles(book).values_list("member", "kind"):
        named[member_id].add(kind)
    for member in book.members.current().clearing():
        if missing := [kind.label for kind in LEADS if kind not in named[member.pk]]:
            yield Gap("Contact missing", member.code, f"No {' and no '.join(missing)}.")
        elif not (confirmed := member.contacts_confirmed_on) or confirmed < stale:
            yield Gap("Stale contacts", member.code, f"Last confirmed: {confirmed or 'never'}.")


def people_shut_out(book: Book) -> Iterator[Gap]:
    """Setting up a password and an authenticator takes longer than an auction allows."""
    enrolled = second_factor.enrolled_ids()
    roles = _current_roles(book).filter(user__is_simulated=False).select_related("member", "user")
    names: dict[str, set[str]] = defaultdict(set)
    for role in roles:
        if second_factor.still_to_set_up(role.user, enrolled):
            names[role.member.code].add(role.user.username)
    for code, own in sorted(names.items()):
        yield Gap("Cannot sign in yet", code, f"Not set up: {', '.join(sorted(own))}.")


def groups_without_advisors(book: Book) -> Iterator[Gap]:
    advisors = _current_roles(book).filter(kind=Role.Kind.MARKET_ADVISOR)
    advised = set(advisors.values_list("group", flat=True))
    bare = [group.code for group in book.groups.all() if not {group.pk, None} & advised]
    if bare:
        yield Gap("No market advisor", "The CCP", f"Nobody is named for {', '.join(bare)}.")


def weak_desk(book: Book) -> Iterator[Gap]:
    if book.is_drill:
        return
    if (count := User.active_staff().count()) < SAFE_STAFF:
        detail = f"There are {count}. With one of them away, nothing can be approved."
        yield Gap("Too few staff", "The CCP", detail)
    if not settings.SENDS_MAIL:
        yield Gap("No mail server", "The CCP", "Members hear of an auction only by signing in.")


def unnamed_issuer(book: Book) -> Iterator[Gap]:
    if settings.USES_OIDC and not settings.OIDC_OP_ISSUER and not book.is_drill:
        detail = "A token's issuer is only inferred from the endpoints. Set OIDC_OP_ISSUER."
        yield Gap("Single sign-on names no issuer", "The CCP", detail)


def unworkable_rules(book: Book) -> Iterator[Gap]:
    for fault in faults(book):
        yield Gap("Rule cannot work", "The CCP", f"{fault.parameter}: {fault.cause}.")


# The packages below the console cannot add themselves.
member_home.add("20 committees", convened)
member_home.add("30 porting", porting_requests)
readiness.add("delayed mail", delayed_mail)
readiness.add("refused mail", refused_mail)
readiness.add("webhooks", failing_endpoints)
readiness.add("committees", short_committees)
first_files.register()
import_cautions.fill(set_up.currency_unset)
readiness.add("set-up", set_up.unfinished)
readiness.add("rules", unworkable_rules)
readiness.add("margins", stale_margins)
readiness.add("sensitivities", stale_in_book)
readiness.add("contacts", missing_contacts)
readiness.add("sign-in", people_shut_out)
readiness.add("advisors", groups_without_advisors)
readiness.add("desk", weak_desk)
readiness.add("clocks", wrong_clocks)
readiness.add("issuer", unnamed_issuer)
readiness.add("passwords", staff_access.passwords_known_to_others)
followers.add("staff access", staff_access.StaffAccess())
