from dataclasses import dataclass
from datetime import date, datetime

from dmp.approvals.proposals import Proposal
from dmp.cases.models import Case, CaseAccount, FrozenMargin
from dmp.cases.registries import follow_ups
from dmp.cases.rules import timetable
from dmp.cases.services import porting, positions
from dmp.cases.services.staleness import stale_frozen_margins
from dmp.cases.services.timetable import rules_to_freeze, timetable_in_force
from dmp.core.errors import Invalid, Refused
from dmp.members.models import Account, Margin, Member
from dmp.members.services import suspend
from dmp.notices.services import Message, notify, notify_all
from dmp.rulebooks.catalogue import chosen_edition
from dmp.store.aggregates import last_id
from dmp.users.models import User
from dmp.wording import moment


@dataclass
class Declaration(Proposal):
    kind = "declare_default"
    member: Member
    grounds: str
    regulator_notice: str
    effective_at: datetime
    settled_on: date | None = None

    def title(self) -> str:
        return f"Declare the default of {self.member}"

    def _dates(self) -> tuple[date, datetime]:
        rules = timetable_in_force(self.member.book)
        settled_on = self.settled_on or timetable.last_settled_day(self.effective_at, rules)
        if settled_on > rules.local(self.effective_at).date():
            raise Invalid.at("settled_on", "The last margin call met cannot follow the default.")
        return settled_on, timetable.porting_end(self.effective_at, rules)

    def describe(self) -> list[str]:
        book = self.member.book
        if self.member.suspended_at or not self.member.is_clearing:
            raise Refused(f"{self.member} is already in default, or is not a clearing member.")
        if self.effective_at > book.now():
            raise Invalid.at("effective_at", "A default cannot take effect in the future.")
        settled_on, porting_ends_at = self._dates()
        clients = f"Its clients can port until {moment(porting_ends_at)}."
        if porting_ends_at <= book.now():
            clients = f"Porting ended on {moment(porting_ends_at)}: every client is liquidated."
        return [
            f"{self.member} is in default from {moment(self.effective_at)}, and is suspended.",
            f"Grounds: {self.grounds}",
            f"Notice to the regulator: {self.regulator_notice}",
            f"Losses count from the close of {settled_on}, the last margin call that it met.",
            clients,
            f"The rules ({chosen_edition(book).label}) and all members' margins are frozen for "
            "this case.",
            "Every other member is told. The defaulter no longer counts as a survivor in any case.",
        ]

    def execute(self, by: User) -> Case:
        book = self.member.book
        settled_on, porting_ends_at = self._dates()
        case = book.cases.create(
            member=self.member,
            grounds=self.grounds,
            regulator_notice=self.regulator_notice,
            effective_at=self.effective_at,
            settled_on=settled_on,
            porting_ends_at=porting_ends_at,
            frozen_rules=rules_to_freeze(book),
            last_posting=last_id(book.postings.all()),
        )
        self.member.trading_account()
        self.member.accounts.create(code=f"CASE-{case.pk}", kind=Account.Kind.LIQUIDATION)
        suspend(self.member)
        _freeze_margins(case)
        case.record(by, "case.declared", f"Declared the default of {self.member}: {self.grounds}")
        for earlier in book.cases.exclude(pk=case.pk):
            earlier.record(by, "case.amended", f"{self.member} is no longer a survivor.")
        porting.set_deadline(case)
        _announce(case)
        for follow_up in follow_ups.values():
            follow_up(case)
        return case


def _freeze_margins(case: Case) -> None:
    case.margins.all().delete()
    margins = Margin.objects.filter(group__book=case.book)
    FrozenMargin.objects.bulk_create(
        FrozenMargin(case=case, **row)
        for row in margins.values("account_id", "group_id", "cluster", "amount", "as_of")
    )
    positions.take_over(case)


def _announce(case: Case) -> None:
    text = f"{case.member} is in default from {moment(case.effective_at)}. Have your bidders ready."
    others = case.book.members.current().clearing().values_list("pk", flat=True)
    notify_all(case.book, others, Message(f"{case.member.name} is in default", text))
    waiting = case.accounts.filter(
        status=CaseAccount.Status.AWAITING, account__client__isnull=False
    )
    elect = f"Elect porting or termination by {moment(case.porting_ends_at)}."
    notify(
        case.book,
        {
            client: Message("Your clearing member is in default", elect, each.get_absolute_url())
            for each in waiting
            if (client := each.account.client_id)
        },
    )


@dataclass
class MarginAmendment(Proposal):
    kind = "amend_margins"
    case: Case
    reason: str

    def title(self) -> str:
        return f"Freeze today's margins for the {self.case}"

    def describe(self) -> list[str]:
        columns = ("account__label", "group__code", "cluster", "amount")
        now = Margin.objects.filter(group__book=self.case.book).values_list(*columns)
        old, new = (
            {row[:3]: row[3] for row in rows}
            for rows in (self.case.margins.values_list(*columns), now)
        )
        money = self.case.book.money
        changes = [
            f"{' '.join(key).strip()}: {money(old.get(key, 0))} becomes {money(new.get(key, 0))}"
            for key in sorted({*old, *new})
            if old.get(key) != new.get(key)
        ]
        if not changes and self._are_newer():
            changes = ["No amount changes, but the frozen margins take the newer dates."]
        if not changes:
            raise Refused("The frozen margins already equal today's.")
        return [f"Reason: {self.reason}", *changes]

    def _are_newer(self) -> bool:
        """Only a stale date is worth an amendment."""
        key = ("account", "group", "cluster", "as_of")
        now = Margin.objects.filter(group__book=self.case.book).values_list(*key)
        differ = set(now) != set(self.case.margins.values_list(*key))
        return differ and any(stale_frozen_margins(self.case))

    def execute(self, by: User) -> Case:
        _freeze_margins(self.case)
        self.case.record(by, "case.amended", f"Froze the margins afresh: {self.reason}")
        return self.case
