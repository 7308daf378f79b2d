from collections import defaultdict
from collections.abc import Iterator

from dmp import registry
from dmp.books.models import Book
from dmp.cases.rulebooks import SECTION
from dmp.core.calendar import add_months
from dmp.members.access import LEADS
from dmp.members.models import Role
from dmp.registry import Gap
from dmp.rulebooks.services import in_force


def missing_contacts(book: Book) -> Iterator[Gap]:
    stale = add_months(book.today(), -in_force(book, SECTION).contacts_stale_months)
    named: dict[int, set[str]] = defaultdict(set)
    roles = Role.objects.filter(member__book=book, user__is_active=True)
    for member_id, kind in roles.values_list("member", "kind"):
        named[member_id].add(kind)
    for member in book.members.active().clearing():
        if missing := [kind.label for kind in LEADS if kind not in named[member.pk]]:
            yield Gap("Contact missing", member.code, f"No {' and no '.join(missing)}.")
        elif not (confirmed := member.contacts_confirmed_on) or confirmed < stale:
            yield Gap("Stale contacts", member.code, f"Last confirmed: {confirmed or 'never'}.")


registry.readiness.add("contacts", missing_contacts)
