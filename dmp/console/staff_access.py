"""Whoever could sign in as a colleague would be both pairs of eyes."""

from collections.abc import Iterator

from django.conf import settings

from dmp.approvals.followers import Follower
from dmp.approvals.models import Approval
from dmp.approvals.records import RecordChange
from dmp.books.models import Book
from dmp.console import second_factor
from dmp.core.errors import Refused
from dmp.core.gaps import Gap
from dmp.users.models import User


def _mailbox(address: str) -> str:
    """Most servers deliver name+anything@ to name@."""
    name, _, domain = address.casefold().rpartition("@")
    return f"{name.partition('+')[0]}@{domain}"


def _domain(address: str) -> str:
    return address.rpartition("@")[2].lower()


def _joins_staff(before: User | None, after: User) -> bool:
    if not (after.is_staff and after.is_active):
        return False
    if before is None or not (before.is_staff and before.is_active):
        return True
    return after.manages_defaults and not before.manages_defaults


class StaffAccess(Follower):
    model = User

    def describe(self, before: User | None, after: User) -> Iterator[str]:
        joins = _joins_staff(before, after)
        if before and joins:
            yield (
                f"{after} starts afresh, without the password, second factor and API tokens that "
                "it had, which others may know. Invite the user once this is approved."
            )
        moves = before is not None and after.is_staff and before.email != after.email
        if after.email and (joins or moves):
            _check_address(after)
            yield from _cautions(after)

    def follow(self, by: User | None, before: User | None, after: User) -> None:
        if before and _joins_staff(before, after):
            after.set_unusable_password()
            after.last_login = None
            after.save(update_fields=["password", "last_login"])
            second_factor.reset(after)


def _check_address(user: User) -> None:
    allowed = settings.STAFF_MAIL_DOMAINS
    if allowed and _domain(user.email) not in allowed:
        raise Refused(f"The address of staff and auditors must be at {' or '.join(allowed)}.")
    others = User.objects.filter(email__iendswith=f"@{_domain(user.email)}").exclude(pk=user.pk)
    for name, address in others.values_list("username", "email"):
        if _mailbox(address) == _mailbox(user.email):
            raise Refused(
                f"{user.email} leads to the mailbox of {name}, who could then choose the password "
                f"of {user}. Give the user's own address."
            )


def _cautions(user: User) -> Iterator[str]:
    yield (
        f"Whoever reads mail to {user.email} can choose the password of {user}. Confirm with "
        "that person, not with the requester, that nobody else reads it."
    )
    known = {_domain(each) for each in User.active_staff().values_list("email", flat=True)}
    if not settings.STAFF_MAIL_DOMAINS and _domain(user.email) not in known:
        yield f"No present staff member has an address at {_domain(user.email)}."


def passwords_known_to_others(book: Book) -> Iterator[Gap]:
    """Release 0.1.0 let a requester type a colleague's password."""
    if book.is_drill:
        return
    staff = {user.password: user for user in User.objects.filter(is_active=True) if user.is_staff}
    approved = book.approvals.filter(kind=RecordChange.kind, state=Approval.State.APPROVED)
    for payload, requester in approved.values_list("payload", "requested_by__username"):
        user = staff.get((payload["changes"] or {}).get("password", "none"))
        if user and user.has_password and user.username != requester:
            detail = f"{requester} typed this user's password. The user must change it."
            yield Gap("Password known to another", user.username, detail)
