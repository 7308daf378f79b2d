"""What a member's own people keep up to date."""

from django.db.models import QuerySet

from dmp.audit.services import record
from dmp.books.models import LIVE
from dmp.books.services import writing
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.members import access
from dmp.members.models import Appointment, LiquidationGroup, Member, Role
from dmp.store import live
from dmp.store.validation import as_problems
from dmp.users.models import User


def managing_roles(by: User, firm: Member) -> QuerySet[Role]:
    kinds = [*access.LEADS, Role.Kind.BUSINESS_MANAGER]
    return access.roles(by).filter(member=firm, kind__in=kinds)


def _leads(by: User, firm: Member) -> bool:
    return managing_roles(by, firm).filter(kind__in=access.LEADS).exists()


def require_lead(by: User, firm: Member) -> None:
    if not _leads(by, firm):
        raise Forbidden("This is for the firm's coordinators.")


def require_manager(by: User, firm: Member, group: LiquidationGroup | None = None) -> None:
    """A coordinator, a deputy, or the Business Manager of the group (of any, if none is named)."""
    own = managing_roles(by, firm)
    if not (_leads(by, firm) or (own.filter(access.in_group(group.pk)) if group else own).exists()):
        raise Forbidden("This is for the firm's coordinators and the group's Business Manager.")


def require_say_over(by: User, role: Role) -> None:
    manages = managing_roles(by, role.member).filter(access.in_group(role.group_id))
    if not (_leads(by, role.member) or (role.kind == Role.Kind.BIDDER and manages.exists())):
        raise Forbidden("A Business Manager manages only the bidders of its own groups.")


def _colleague(firm: Member, username: str, email: str) -> User | None:
    """Someone at the firm; or a former user, whom only those who know its address bring back."""
    user = User.objects.filter(username__iexact=username).first()
    if user is None or user.roles.filter(member=firm).exists():
        return user
    # In a drill, also whoever works for the live firm that this one is a copy of.
    if firm.book.is_drill and user.roles.filter(member__book__slug=LIVE, member__code=firm.code):
        return user
    unattached = user.is_active and not (user.is_staff or user.roles.exists())
    if unattached and email and email.lower() == user.email.lower() and not firm.book.is_drill:
        return user
    raise Invalid.at("username", "This name is taken. Choose another.")


def _correct(by: User, user: User, firm: Member, name: str, email: str) -> bool:
    """A mistyped invitation can be put right, and is then sent again. Once a login is in use, a
    new address would hand it to someone else, so that takes four eyes at the CCP."""
    if not email or email.casefold() == user.email.casefold():
        return False
    roles = user.roles.filter(member__book=firm.book)
    in_use = user.has_password or user.last_login or roles.exclude(member=firm).exists()
    if in_use or firm.book.is_drill:
        raise Invalid.at(
            "email",
            f"This is not the address on record for {user}. For another person, choose another "
            "user name. For the same person, leave it empty, and ask the CCP to correct it.",
        )
    for role in roles:
        require_say_over(by, role)
    text = f"Corrected the address of {user} from {user.email or 'none'} to {email}."
    user.name, user.email = name or user.name, email
    with as_problems():
        user.full_clean(exclude=["password"])
    user.save()
    record(firm.book, by, "user.corrected", text, about=firm)
    return True


def _new_user(firm: Member, username: str, name: str, email: str) -> User:
    if firm.book.is_drill or not email:
        cause = "A new user needs an address, and is added in the live book."
        raise Invalid.at("email", cause + " Then name the user here." * firm.book.is_drill)
    user = User(username=username, name=name, email=email)
    user.set_unusable_password()
    with as_problems():
        user.full_clean()
    user.save()
    return user


def grant_role(by: User, role: Role, *, username: str, name: str, email: str) -> tuple[User, bool]:
    """To a colleague, or to a new user. Also says whether the user needs an invitation."""
    firm = role.member
    with writing(firm.book):
        require_say_over(by, role)
        known = _colleague(firm, username, email)
        user = known or _new_user(firm, username, name, email)
        invite = known is None or _correct(by, known, firm, name, email)
        role.user = user
        same = firm.roles.filter(user=user, kind=role.kind, group=role.group)
        if not same.exists():
            role.save()
        elif role.phone:
            same.update(phone=role.phone)
        record(firm.book, by, "role.granted", f"Named {role}.", about=firm)
        return user, invite


def revoke_role(by: User, role: Role) -> None:
    with writing(role.member.book):
        require_say_over(by, role)
        others = role.member.roles.filter(kind=role.kind, user__is_active=True).exclude(pk=role.pk)
        if role.kind in access.LEADS and not others.exists():
            raise Refused(f"Name another {role.get_kind_display()} first.")
        record(role.member.book, by, "role.revoked", f"Removed {role}.", about=role.member)
        role.delete()
        live.recheck_access()


def confirm_details(by: User, firm: Member, *, bids_need_approval: bool) -> None:
    with writing(firm.book, firm):
        require_manager(by, firm)
        if bids_need_approval != firm.bids_need_approval and not _leads(by, firm):
            raise Forbidden("Only the firm's coordinators decide whether bids need approval.")
        firm.bids_need_approval = bids_need_approval
        firm.contacts_confirmed_on = firm.book.today()
        firm.save()
        need = "need" if bids_need_approval else "do not need"
        text = f"{firm.code} confirmed its contacts. Its bids {need} a second person."
        record(firm.book, by, "firm.confirmed", text, about=firm)


def hand_in(by: User, form: Appointment) -> None:
    """Stores no appointment: the CCP must first see the signed form."""
    require_lead(by, form.member)
    with as_problems():
        form.full_clean()
    record(
        form.member.book,
        by,
        "form.handed_in",
        f"Handed in {form.form_reference}: {form}.",
        about=form.member,
    )


def end_appointment(by: User, appointment: Appointment) -> None:
    book = appointment.member.book
    with writing(book):
        require_lead(by, appointment.member)
        record(
            book,
            by,
            "appointment.ended",
            f"Ended the appointment of {appointment}.",
            about=appointment.member,
        )
        appointment.delete()


def suspend(member: Member) -> None:
    member.suspended_at = member.book.now()
    member.save()
    if not member.book.is_drill:
        elsewhere = Role.objects.filter(member__book=member.book, member__suspended_at=None)
        own = User.objects.filter(roles__member=member).exclude(pk__in=elsewhere.values("user"))
        for user in own.distinct():
            user.is_active = False
            user.save()
    live.recheck_access()
