from collections.abc import Iterator

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases import access
from dmp.cases.models import Case, CaseAccount
from dmp.cases.services import porting
from dmp.cases.views.tables import positions_table
from dmp.cases.views.undo import ReverseSurplus
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, MEMBERS, STAFF, Done, Operation, Page, Subject, subjects
from dmp.web.fields import Choice, Flag, Line, Moment, Number, Pick
from dmp.web.layout import Headline, Headlines, Undrawn
from dmp.web.values import Badge, Countdown, Deadline

subjects.add("client", Subject(access.porting_accounts))


class Porting(Page):
    route = "cases/<case>/porting/"
    heading = "Porting"
    tab = ("case", 20)
    case: Case

    def blocks(self) -> Iterator[Block]:
        accounts = access.porting_accounts(self.user).filter(case=self.case)
        ends = self.case.porting_ends_at
        waiting = accounts.filter(status=CaseAccount.Status.AWAITING).count()
        tone = "warn" if waiting else "plain"
        yield Undrawn(Facts({"Porting ends": Deadline(ends)}))
        yield Headlines(
            Headline("Porting ends", Countdown(ends), ends, tone),
            Headline("Still waiting", waiting, f"Of {counted(accounts.count(), 'account')}", tone),
        )
        yield from job_failures(self, porting.end_porting, case_id=self.case.pk)
        yield Buttons(self.button(ExtendPorting))
        yield Table(
            "Client accounts",
            accounts.select_related("account__client", "replacement"),
            {
                "Account": lambda each: each,
                "Kind": "account.get_kind_display",
                "Client": lambda each: each.account.client or "Undisclosed",
                "Status": access.porting_status,
                "Replacement": "replacement",
                "Accepted": "accepted_at",
            },
            search=["account__label"],
            empty="The defaulter has no client accounts.",
        )


class ClientAccount(Page):
    route = "porting/<client>/"
    heading = "A client account in a default"
    who = ANYONE
    client: CaseAccount

    def title(self) -> str:
        return f"Porting of {self.client}"

    def blocks(self) -> Iterator[Block]:
        client = self.client
        facts: Json = {
            "Status": access.porting_status(client),
            "Replacement": client.replacement and client.replacement.name,
            "Ported to": client.ported_to,
        }
        if client.status == CaseAccount.Status.AWAITING:
            yield Facts(facts | {"Porting ends": Deadline(client.case.porting_ends_at)})
            yield Buttons(*map(self.button, (PortAccount, ElectPorting, AnswerPorting, Terminate)))
            yield from self.requirements()
            yield positions_table("Positions", client.account.positions.all())
        elif client.loss is None:
            yield Facts(facts)
        else:
            amounts = {"Loss": client.loss, "Surplus": client.surplus, "Returned": client.returned}
            yield Facts(
                {"Status": "Liquidated"} | {k: self.book.money(v) for k, v in amounts.items()}
            )
            yield Buttons(self.button(ReturnSurplus), self.button(ReverseSurplus))

    def requirements(self) -> Iterator[Block]:
        try:
            margin, collateral = porting.margin_and_collateral(self.client)
        except Refused as refusal:
            yield Note(str(refusal), "bad")
            return
        yield Facts({"Margin": margin, "Collateral": collateral})
        yield Table(
            "Requirements",
            (
                {
                    "Requirement": text,
                    "State": Badge("Met", "good") if met else Badge("Open", "bad"),
                }
                for text, met in porting.requirements(self.client).items()
            ),
        )


class ClientOperation(Operation):
    who = STAFF | MEMBERS
    client: CaseAccount

    def back(self) -> str:
        return self.client.get_absolute_url()


class ElectPorting(ClientOperation):
    route = "porting/<client>/elect/"
    heading = "Elect porting"
    replacement = Pick(lambda door: door.book.members.current().clearing())
    all_agree = Flag(label="Every client of this omnibus account agrees")

    def check(self) -> None:
        porting.check_acting(self.user, self.client, self.client.account.client)

    def stored(self) -> Json:
        return {"Replacement": self.client.replacement}

    def run(self, data: Json) -> None:
        porting.elect_porting(self.user, self.client, **data)


class Terminate(ClientOperation):
    """The account is liquidated. Its collateral covers only its own loss; the rest is returned."""

    route = "porting/<client>/terminate/"
    heading = "Elect termination"

    def check(self) -> None:
        if not self.user.manages_defaults:
            porting.check_acting(self.user, self.client, self.client.account.client)

    def run(self, data: Json) -> None:
        porting.terminate(self.user, self.client)


class AnswerPorting(ClientOperation):
    route = "porting/<client>/answer/"
    heading = "Answer as the replacement member"
    answer = Choice(["accept", "decline"])
    cover = Number(least=0, initial=0, help_text="What you provide for any margin shortfall.")

    def check(self) -> None:
        porting.check_answering(self.user, self.client)

    def stored(self) -> Json:
        return {"Accepted": self.client.accepted_at, "Cover": self.client.cover}

    def run(self, data: Json) -> Done:
        accept = data["answer"] == "accept"
        porting.answer(self.user, self.client, accept=accept, cover=data["cover"])
        return Done("Your answer is recorded.", "" if accept else self.book.get_absolute_url())


class PortAccount(ClientOperation):
    route = "porting/<client>/port/"
    heading = "Port the account"
    who = STAFF

    def check(self) -> None:
        porting.check_portable(self.client)

    def run(self, data: Json) -> Approval:
        return propose(self.user, porting.Port(self.client))


class ReturnSurplus(ClientOperation):
    """Records that the client has what its account's loss left of its collateral."""

    route = "porting/<client>/surplus/"
    heading = "Return the surplus"
    who = STAFF
    by_bank = Flag(
        label="Pay it with a payment file",
        help_text="Leave this empty if the client has it already, in cash or in kind.",
    )

    def check(self) -> None:
        porting.check_returning(self.client)

    def run(self, data: Json) -> None:
        porting.return_surplus(self.user, self.client, by_bank=data["by_bank"])


class ExtendPorting(Operation):
    route = "cases/<case>/porting/extend/"
    heading = "Extend the porting period"
    case: Case
    until = Moment()
    reason = Line()

    def stored(self) -> Json:
        return {"End of porting": self.case.porting_ends_at}

    def run(self, data: Json) -> Done:
        porting.extend(self.user, self.case, **data)
        return Done("The period is extended.", Porting.url(case=self.case))
