"""Notices to the regulator: recording them, and saying which are due.

The platform sends none, and a missing one stops no step. It tells staff and approvers.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from django.db.models import QuerySet
from django.urls import reverse

from dmp.approvals.models import Approval
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.cases.registries import Cover, Step, StepCode
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.members.models import Member
from dmp.reports.models import EarlierCase, Occasion, RegulatorNotice, Withdrawal
from dmp.reports.registries import loss_duties, recovery_tools
from dmp.reports.rules import Duty, NoticeState
from dmp.users.models import User
from dmp.wording import moment


def standing_notices(member: Member) -> QuerySet[RegulatorNotice]:
    return member.regulator_notices.filter(withdrawal=None)


def record_notice(
    by: User,
    member: Member,
    *,
    occasion: str,
    to: str,
    how: str,
    content: str,
    given_at: datetime | None = None,
) -> RegulatorNotice:
    book = member.book
    with writing(book):
        if given_at and given_at > book.now():
            raise Invalid.at("given_at", "Record a notice once it is given: this is in the future.")
        if occasion != Occasion.DECLARATION and not Case.objects.filter(member=member).exists():
            raise Invalid.at(
                "occasion", f"{member} is not in default, so this must be declaration."
            )
        same = standing_notices(member).filter(occasion=occasion, to=to, how=how, content=content)
        if repeated := (same.filter(given_at=given_at) if given_at else same).last():
            return repeated
        notice = member.regulator_notices.create(
            occasion=occasion,
            given_at=given_at or book.now(),
            to=to,
            how=how,
            content=content,
            recorded_by=by,
            recorded_at=book.now(),
        )
        text = f"{notice} ({member}). Given to {to} on {moment(notice.given_at)}, {how}."
        _audit(by, member, "regulator.notified", text)
        return notice


def check_withdrawable(notice: RegulatorNotice) -> None:
    if Withdrawal.objects.filter(notice=notice).exists():
        raise Refused("This record has been withdrawn already.")


def withdraw(by: User, notice: RegulatorNotice, reason: str) -> None:
    with writing(notice.book):
        check_withdrawable(notice)
        Withdrawal.objects.create(notice=notice, reason=reason, by=by, at=notice.book.now())
        text = f"Withdrew the record “{notice}” of {moment(notice.given_at)}: {reason}"
        _audit(by, notice.member, "regulator.notice_withdrawn", text)


def _audit(by: User, member: Member, action: str, text: str) -> None:
    case = Case.objects.filter(member=member).values_list("pk", flat=True).first()
    record(member.book, by, action, text, case=case)


def declared_at(case: Case) -> datetime:
    """When the declaration was approved, which may be well after it took effect."""
    events = case.book.events.filter(case_number=case.pk, action="case.declared")
    return events.values_list("at", flat=True).last() or case.effective_at


def _duties(case: Case, cover: Cover | None, steps: Sequence[Step]) -> Iterator[Duty]:
    yield Duty(Occasion.DECLARATION, declared_at(case))
    yield from loss_duties.provider(case, cover)
    asked = case.book.approvals.filter(case_number=case.pk, kind__in=list(recovery_tools))
    for kind, at in asked.exclude(state=Approval.State.REJECTED).values_list("kind", "decided_at"):
        yield Duty(recovery_tools[kind], at)
    yield from (Duty(recovery_tools[step.proposes]) for step in steps if step.proposes)


def standings(
    case: Case, cover: Cover | None, steps: Sequence[Step]
) -> dict[Occasion, NoticeState]:
    """Of each occasion that has come. One notice serves for every later use of the same tool."""
    notices = standing_notices(case.member).reverse()
    first_notice = dict(notices.values_list("occasion", "given_at"))
    duties, found = list(_duties(case, cover, steps)), {}
    began = EarlierCase.objects.filter(case=case).values_list("records_begin", flat=True).first()
    for occasion in Occasion:
        if own := [each for each in duties if each.occasion == occasion]:
            first_act = min((each.acted_at for each in own if each.acted_at), default=None)
            found[occasion] = Duty(occasion, first_act).standing(first_notice.get(occasion), began)
    return found


def in_a_sentence(occasion: Occasion) -> str:
    return occasion.label[0].lower() + occasion.label[1:]


def notice_url(case: Case, occasion: Occasion) -> str:
    return f"{reverse('RecordNotice', args=[case.pk])}?occasion={occasion.value}"


def notices_due(case: Case, cover: Cover | None, steps: Sequence[Step]) -> Iterator[Step]:
    """The advice comes after a colon, so that a step keeps its owner when it falls overdue."""
    for occasion, standing in standings(case, cover, steps).items():
        if standing in (NoticeState.DUE, NoticeState.OVERDUE):
            advice = "due now" if standing is NoticeState.DUE else "overdue, or not recorded"
            text = f"Notify the regulator of {in_a_sentence(occasion)}: {advice}"
            yield Step(text, notice_url(case, occasion), code=StepCode.NOTIFY_REGULATOR)


def warnings(member: Member, occasions: Iterable[Occasion]) -> list[str]:
    """For the approver of a step that should follow these notices."""
    given = set(standing_notices(member).values_list("occasion", flat=True))
    return [
        f"No notice to the regulator of {in_a_sentence(each)} is on record. It is due before this."
        for each in occasions
        if each not in given
    ]


def evidence(case: Case) -> Json:
    notices = case.member.regulator_notices.select_related("recorded_by", "withdrawal__by")
    return {f"regulator/{each.pk}.json": _as_evidence(each) for each in notices}


def _as_evidence(notice: RegulatorNotice) -> Json:
    undone = getattr(notice, "withdrawal", None)
    return {
        "occasion": notice.occasion,
        "given_at": notice.given_at.isoformat(),
        "to": notice.to,
        "how": notice.how,
        "content": notice.content,
        "recorded_by": notice.recorded_by.username,
        "recorded_at": notice.recorded_at.isoformat(),
        "withdrawn": undone
        and {"reason": undone.reason, "by": undone.by.username, "at": undone.at.isoformat()},
    }
