from collections.abc import Iterator

from django import forms
from django.contrib.auth.validators import UnicodeUsernameValidator
from django.db import transaction
from django.db.models import Q

from dmp.console.views.appointments import EndAppointment, HandInForm, RecordForm
from dmp.console.views.standing_data import margins_table
from dmp.console.views.users import Invite
from dmp.core.documents import Json
from dmp.members import access, services
from dmp.members.models import Appointment, Margin, Member, Role
from dmp.notices.services import invitation_outcome, offer_password
from dmp.web.blocks import Block, Buttons, Facts, Table
from dmp.web.doors import ANYONE, MEMBERS, Done, Door, Operation, Page, Subject, subjects
from dmp.web.fields import Choice, Flag, Line, Pick
from dmp.web.navigation import Entry, menu_entries
from dmp.web.values import Button

subjects.add("firm", Subject(access.firms))
subjects.add("role", Subject(access.role_rows))

FIRMS_IN_THE_MENU = 3


def own_firms(door: Door) -> Iterator[Entry]:
    """The home page lists them all."""
    own = access.firms(door.user).filter(book=door.book)[:FIRMS_IN_THE_MENU]
    for firm in () if door.user.is_staff else own:
        is_shown = firm == door.objects().get("firm")
        yield Entry(30, firm.name, firm.get_absolute_url(), is_section=is_shown)


menu_entries.add("firms", own_firms)


class Members(Page):
    route = "books/<book>/members/"
    heading = "Members"
    tab = ("data", 0)
    menu = ("Data", 60)

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(Invite))
        yield Table(
            "Members",
            self.book.members.all(),
            {
                "Member": lambda member: member,
                "Code": "code",
                "Type": "get_type_display",
                "LEI": "lei",
                "Corporate group": "corporate_group",
                "Suspended": "suspended_at",
                "Left": "left_on",
            },
            search=["code", "name", "lei"],
        )


class Firm(Page):
    route = "firms/<firm>/"
    heading = "People"
    tab = ("firm", 0)
    who = ANYONE
    firm: Member

    def title(self) -> str:
        return self.firm.name

    def blocks(self) -> Iterator[Block]:
        firm = self.firm
        yield Facts(
            {
                "Code": firm.code,
                "Type": firm.get_type_display(),
                "LEI": firm.lei,
                "Left on": firm.left_on,
                "Licences": ", ".join(
                    firm.licences.order_by("group__code").values_list("group__code", flat=True)
                ),
                "Bids need a second person": firm.bids_need_approval,
                "Contacts confirmed": firm.contacts_confirmed_on or "Never",
            }
        )
        yield Buttons(self.button(GrantRole), self.button(ConfirmDetails))
        yield Table(
            "People",
            firm.roles.select_related("user", "group"),
            {
                "User": "user",
                "Name": "user.name",
                "Role": "get_kind_display",
                "Group": lambda role: role.group or "All",
                "E-mail": "user.email",
                "Phone": "phone",
                "Action": self.removal,
            },
        )
        yield Table(
            "Signed forms",
            Appointment.objects.filter(Q(member=firm) | Q(firm=firm)).select_related(
                "member", "firm", "group"
            ),
            {
                "Id|No.": "pk",
                "Member": "member.name",
                "Appoints": "firm.name",
                "As": "get_kind_display",
                "Group": lambda each: each.group or "All",
                "Form": "form_reference",
                "Signed": "signed_on",
            },
        )
        yield Buttons(*map(self.button, (HandInForm, EndAppointment, RecordForm)))
        yield margins_table(self.book, Margin.objects.filter(account__member=firm))

    def removal(self, role: Role) -> Button | None:
        button = self.button(RevokeRole, role=role)
        return button if button and not button.blocked else None


class GrantRole(Operation):
    """For a colleague who has a user name, or for a new one, who is then invited by e-mail."""

    route = "firms/<firm>/roles/"
    heading = "Name a person"
    who = MEMBERS
    firm: Member
    username = Line(64, validators=[UnicodeUsernameValidator()])
    role = Choice(Role.Kind.choices, initial=Role.Kind.BIDDER.value)
    group = Pick(lambda door: door.book.groups.all(), required=False, empty_label="All groups")
    phone = Line(40, required=False)
    name = Line(required=False, help_text="For a new user.")
    email = forms.EmailField(
        required=False,
        max_length=200,
        help_text="For a new user, one you removed, or one whose invitation went astray.",
    )

    def check(self) -> None:
        services.require_manager(self.user, self.firm)

    def defaults(self) -> Json:
        """A Business Manager of one group can name bidders only there."""
        groups = {role.group for role in services.managing_roles(self.user, self.firm)}
        only = groups.pop() if len(groups) == 1 else None
        return {"group": only and only.code}

    @transaction.atomic
    def run(self, data: Json) -> Done:
        role = Role(member=self.firm, kind=data["role"], group=data["group"], phone=data["phone"])
        person = {name: data[name] for name in ("username", "name", "email")}
        user, invite = services.grant_role(self.user, role, **person)
        if not invite:
            return Done(f"Named {role}.")
        offer_password(user, f"{self.firm.name} invites you")
        return Done(invitation_outcome(user))


class RevokeRole(Operation):
    route = "roles/<role>/revoke/"
    heading = "Remove"
    who = MEMBERS
    role: Role

    def title(self) -> str:
        return f"Remove {self.role}"

    def check(self) -> None:
        services.require_say_over(self.user, self.role)

    def back(self) -> str:
        return self.role.member.get_absolute_url()

    def run(self, data: Json) -> None:
        services.revoke_role(self.user, self.role)


class ConfirmDetails(Operation):
    """Confirms that the people named for your firm are still the right ones."""

    route = "firms/<firm>/confirm/"
    heading = "Confirm contacts and settings"
    who = MEMBERS
    firm: Member
    bids_need_approval = Flag(label="Each of our bids needs a second person's approval")

    def check(self) -> None:
        services.require_manager(self.user, self.firm)

    def defaults(self) -> Json:
        return {"bids_need_approval": self.firm.bids_need_approval}

    def stored(self) -> Json:
        people = {str(role): "named" for role in self.firm.roles.select_related("user", "group")}
        return {"Bids need a second person": self.firm.bids_need_approval} | people

    def run(self, data: Json) -> None:
        services.confirm_details(self.user, self.firm, **data)
