"""Who sees to each of a case's next steps."""

from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.cases.registries import Step
from dmp.core.errors import Invalid
from dmp.notices.services import Message, queue_mail
from dmp.users.models import User
from dmp.wording import moment


def of_steps(case: Case) -> dict[str, User]:
    """By `Step.key`. A step whose owner has left the staff has none."""
    owned = case.step_owners.filter(owner__in=User.active_staff())
    return {each.step: each.owner for each in owned.select_related("owner")}


def assign(by: User, case: Case, step: Step, owner: User | None) -> None:
    if owner and owner.pk == step.asked_by:
        raise Invalid.at("owner", f"{owner} made this request, so a second person must decide it.")
    with writing(case.book):
        if of_steps(case).get(step.key) == owner:
            return
        case.step_owners.filter(step=step.key).delete()
        if owner:
            case.step_owners.create(step=step.key, owner=owner)
        case.record(by, "step.assigned", f"Assigned to {owner or 'nobody'}: {step.text}.")
        if owner and owner != by:
            due = f" It is due by {moment(step.due)}." if step.due else ""
            text = f"{by} asks you to see to this in the {case}: {step.text}.{due}"
            queue_mail(case.book, [(owner, Message(f"Yours: {step.text}", text, step.url))])
