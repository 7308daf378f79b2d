"""What a member's own people keep up to date."""

from dmp.audit.services import record
from dmp.books.services import writing
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.members import access
from dmp.members.models import LiquidationGroup, Member, Role
from dmp.store import live
from dmp.users.models import User


def require_manager(by: User, firm: Member, group: LiquidationGroup | None = None) -> None:
    """A coordinator, a deputy, or the Business Manager of the group (of any, if none is named)."""
    own = access.roles(by).filter(member=firm)
    managers = own.filter(kind=Role.Kind.BUSINESS_MANAGER)
    if group:
        managers = managers.filter(access.in_group(group.pk))
    if not (own.filter(kind__in=access.LEADS) | managers).exists():
        raise Forbidden("This is for the firm's coordinators and the group's Business Manager.")


def _require_say_over(by: User, role: Role) -> None:
    own = access.roles(by).filter(member=role.member)
    manages = own.filter(access.in_group(role.group_id), kind=Role.Kind.BUSINESS_MANAGER).exists()
    if not (
        own.filter(kind__in=access.LEADS).exists() or (manages and role.kind == Role.Kind.BIDDER)
    ):
        raise Forbidden("A Business Manager manages only the bidders of its own groups.")


def grant_role(by: User, role: Role, *, username: str, name: str, email: str) -> tuple[User, bool]:
    """To a colleague, or to a new user. Also says whether the user is new."""
    firm = role.member
    with writing(firm.book):
        _require_say_over(by, role)
        user = User.objects.filter(username__iexact=username).first()
        if user and not user.roles.filter(member=firm).exists():
            raise Invalid.at("username", "This name is taken. Choose another.")
        if user is None and (firm.book.is_drill or not email):
            raise Invalid.at("email", "A new user needs an address, and is added in the live book.")
        new = user is None
        if user is None:
            user = User(username=username, name=name, email=email)
            user.set_unusable_password()
            user.save()
        role.user = user
        same = firm.roles.filter(user=user, kind=role.kind, group=role.group)
        if not same.update(phone=role.phone):
            role.save()
        record(firm.book, by, "role.granted", f"Named {role}.")
        return user, new


def revoke_role(by: User, role: Role) -> None:
    with writing(role.member.book):
        _require_say_over(by, role)
        others = role.member.roles.filter(kind=role.kind).exclude(pk=role.pk)
        if role.kind in access.LEADS and not others.exists():
            raise Refused(f"Name another {role.get_kind_display()} first.")
        record(role.member.book, by, "role.revoked", f"Removed {role}.")
        role.delete()
        live.recheck_access()


def confirm_details(by: User, firm: Member, *, bids_need_approval: bool) -> None:
    with writing(firm.book, firm):
        require_manager(by, firm)
        leads = access.roles(by).filter(member=firm, kind__in=access.LEADS).exists()
        if bids_need_approval != firm.bids_need_approval and not leads:
            raise Forbidden("Only the firm's coordinators decide whether bids need approval.")
        firm.bids_need_approval, firm.contacts_confirmed_on = bids_need_approval, firm.book.today()
        firm.save()
        need = "need" if bids_need_approval else "do not need"
        text = f"{firm.code} confirmed its contacts. Its bids {need} a second person."
        record(firm.book, by, "firm.confirmed", text)


def suspend(member: Member) -> None:
    member.suspended_at = member.book.now()
    member.save()
    if not member.book.is_drill:
        elsewhere = Role.objects.filter(member__book=member.book, member__suspended_at=None)
        own = User.objects.filter(roles__member=member).exclude(pk__in=elsewhere.values("user"))
        own.update(is_active=False)
    live.recheck_access()
