"""Signed forms. A member hands one in, or ends it; the CCP puts it on record under four eyes."""

from urllib.parse import urlencode

from django.db import transaction

from dmp.approvals.models import Approval
from dmp.approvals.records import RecordChange
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.members import services
from dmp.members.models import Appointment, Member
from dmp.notices.services import Message, notify, notify_staff
from dmp.web.doors import MEMBERS, Done, Operation
from dmp.web.fields import Choice, Day, Line, Pick


class SignedForm(Operation):
    firm: Member
    appoints = Line(64, help_text="The other firm's code at the CCP.")
    kind = Choice(Appointment.Kind.choices, label="As")
    group = Pick(lambda door: door.book.groups.all(), required=False, empty_label="All groups")
    form_reference = Line(help_text="What the signed form is filed under.")
    signed_on = Day()

    def appointment(self, data: Json) -> Appointment:
        other = self.book.members.current().filter(code=data["appoints"]).first()
        if other is None:
            raise Invalid.at("appoints", "The CCP knows no firm by this code.")
        details = {name: value for name, value in data.items() if name != "appoints"}
        return Appointment(member=self.firm, firm=other, **details)


class HandInForm(SignedForm):
    """Lets a client, an agent or a selected participant bid, once the CCP has the signed form."""

    route = "firms/<firm>/forms/hand-in/"
    heading = "Hand in a signed form"
    who = MEMBERS

    def check(self) -> None:
        services.require_lead(self.user, self.firm)

    @transaction.atomic
    def run(self, data: Json) -> Done:
        appointment = self.appointment(data)
        services.hand_in(self.user, appointment)
        subject = f"Signed form handed in: {appointment}"
        filled_in = urlencode({name: value for name, value in data.items() if value})
        url = f"{RecordForm.url(firm=self.firm)}?{filled_in}"
        notify_staff(self.book, Message(subject, "Check the form, and put it on record.", url))
        waits = "It counts once the CCP has put it on record, and is then listed on your page."
        notify(self.book, {self.firm.pk: Message(subject, waits, self.firm.get_absolute_url())})
        return Done(f"The form is handed in. {waits}")


class RecordForm(SignedForm):
    route = "firms/<firm>/forms/"
    heading = "Put a signed form on record"

    def defaults(self) -> Json:
        return {name: self.request.GET.get(name) for name in self.base_fields}

    def run(self, data: Json) -> Approval:
        return propose(self.user, RecordChange.adding(self.book, self.appointment(data)))


class EndAppointment(Operation):
    """An agent stops acting for your firm at once. Bids already made stand."""

    route = "firms/<firm>/forms/end/"
    heading = "End an appointment"
    who = MEMBERS
    firm: Member
    appointment = Pick(lambda door: door.firm.appointments.all(), by="id")

    def check(self) -> None:
        services.require_lead(self.user, self.firm)

    @transaction.atomic
    def run(self, data: Json) -> None:
        appointment = data["appointment"]
        ended = Message(f"Appointment ended: {appointment}", f"{self.firm.name} has ended it.")
        services.end_appointment(self.user, appointment)
        notify(self.book, {appointment.firm_id: ended})
        notify_staff(self.book, ended)
