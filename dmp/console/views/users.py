"""Staff: who can sign in, and taking that away."""

from collections.abc import Iterator

from django.db.models import Count, Q
from django.utils import timezone

from dmp.approvals.models import Approval
from dmp.approvals.records import RecordChange
from dmp.approvals.services import propose
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.console import lock_out, second_factor
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.members.models import Role
from dmp.notices.services import invitation_outcome, offer_password
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Note, Table
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Line, Pick
from dmp.web.values import Badge

PEOPLE = User.objects.filter(is_simulated=False)


def _access_badge(user: User, enrolled: set[int], locked: set[str]) -> Badge:
    if not user.is_active:
        return Badge("Revoked")
    if user.username in locked:
        return Badge("Locked out", "bad")
    if missing := second_factor.still_to_set_up(user, enrolled):
        return Badge(f"No {missing} yet", "next")
    return Badge("Ready", "good")


class Users(Page):
    route = "books/<book>/users/"
    heading = "Users"
    tab = ("data", 6)

    def blocks(self) -> Iterator[Block]:
        yield Note("Add users and roles under Imports or in the admin, and then invite them.")
        yield Buttons(*map(self.button, (Invite, LiftLockOut, ResetSecondFactor, RevokeAccess)))
        enrolled = second_factor.enrolled_ids()
        locked = lock_out.locked_names()
        unexpired = Count("tokens", filter=Q(tokens__expires_at__gt=timezone.now()))
        yield Table(
            "Users",
            PEOPLE.annotate(token_count=unexpired).order_by("username"),
            {
                "User": "username",
                "Name": "name",
                "E-mail": "email",
                "Kind": "get_kind_display",
                "Access": lambda user: _access_badge(user, enrolled, locked),
                "Last sign-in": "last_login",
                "API tokens": "token_count",
            },
            search=["username", "name", "email"],
        )
        roles = Role.objects.filter(member__book=self.book, user__is_simulated=False)
        yield Table(
            "Roles",
            roles.select_related("user", "member", "group"),
            {
                "User": "user",
                "Member": "member",
                "Role": "get_kind_display",
                "Group": lambda role: role.group or "All",
                "Action": lambda role: self.button(AskToRevokeRole, role=role),
            },
            search=["user__username", "member__code"],
        )


class OnUser(Operation):
    username = Pick(lambda door: PEOPLE.filter(is_active=True), by="username")

    def back(self) -> str:
        return Users.url(book=self.book)


class Invite(OnUser):
    """Mails the user a link for choosing a password. The link is not shown to anyone else."""

    route = "books/<book>/invitations/"
    heading = "Invite a user"

    def run(self, data: Json) -> Done:
        user = data["username"]
        if not user.email:
            raise Invalid.at("username", "This user has no e-mail address.")
        with writing(Book.live()):
            offer_password(user, "Your invitation")
            record(Book.live(), self.user, "user.invited", f"Invited {user}.", about=user)
        return Done(invitation_outcome(user))


class LiftLockOut(OnUser):
    """Lets the user try a password again at once. First make sure of who is asking."""

    route = "account/lift-lock-out/"
    heading = "Lift a lock-out"

    def run(self, data: Json) -> None:
        lock_out.lift(self.user, data["username"])


class ResetSecondFactor(OnUser):
    """For a user who has lost both the authenticator and the recovery codes."""

    route = "account/reset-second-factor/"
    heading = "Reset a user's second factor"
    username = Pick(lambda door: PEOPLE.all(), by="username")

    def run(self, data: Json) -> Approval:
        return propose(self.user, second_factor.SecondFactorReset(self.book, data["username"]))


class RevokeAccess(OnUser):
    """Once approved, the user is signed out everywhere and its API tokens are deleted."""

    route = "account/revoke-access/"
    heading = "Revoke a user's access"
    reason = Line(required=False, help_text="For the approver.")

    def run(self, data: Json) -> Approval:
        change = RecordChange.of(self.book, data["username"], {"is_active": False}, data["reason"])
        return propose(self.user, change)


class AskToRevokeRole(Operation):
    """A firm's own coordinators can do this without approval."""

    route = "roles/<role>/ask-to-revoke/"
    heading = "Remove"
    role: Role
    reason = Line(required=False, help_text="For the approver.")

    def title(self) -> str:
        return f"Remove {self.role}"

    def back(self) -> str:
        return Users.url(book=self.book)

    def run(self, data: Json) -> Approval:
        return propose(self.user, RecordChange.of(self.book, self.role, None, data["reason"]))
