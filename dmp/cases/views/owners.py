from functools import cached_property

from django import forms

from dmp.cases.models import Case
from dmp.cases.services import owners
from dmp.cases.situation import Situation
from dmp.core.documents import Json
from dmp.users.models import User
from dmp.web.blocks import Block, Facts
from dmp.web.doors import Done, Operation
from dmp.web.fields import Line, Pick
from dmp.web.values import Deadline, Link


class AssignStep(Operation):
    """The owner is named on the overview and in reports, and is told by mail. Anyone on the staff
    can still take the step."""

    route = "cases/<case>/steps/owner/"
    heading = "Assign the step"
    case: Case
    step = Line(16, widget=forms.HiddenInput, help_text="Its key, from the case's next_steps.")
    owner = Pick(lambda _: User.active_staff(), "username", required=False, empty_label="Nobody")

    @cached_property
    def situation(self) -> Situation:
        return Situation(self.case)

    def defaults(self) -> Json:
        if self.request.method != "GET":
            return {}
        task = self.situation.task(self.request.GET.get("step", ""))
        me = None if task.step.asked_by == self.user.pk else self.user.username
        return {"step": task.step.key, "owner": task.owner.username if task.owner else me}

    def stored(self) -> Json:
        owner = owners.of_steps(self.case).get(self.request.GET.get("step", ""))
        return {"Owner": owner.username if owner else "nobody"}

    def blocks(self) -> list[Block]:
        step = self.situation.task(self["step"].value()).step
        return [Facts({"Step": Link(step.text, step.url), "By": step.due and Deadline(step.due)})]

    def run(self, data: Json) -> Done:
        step, owner = self.situation.task(data["step"]).step, data["owner"]
        owners.assign(self.user, self.case, step, owner)
        return Done(f"Assigned to {owner or 'nobody'}: {step.text}.")
