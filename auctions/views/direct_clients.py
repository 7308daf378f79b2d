"""Staff: the amount in a direct client's participation agreement."""

from collections.abc import Iterator

from auctions.models import ClientLiability, OptIn
from auctions.services import direct_clients, penalties
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.registries import Step, StepCode, case_steps
from dmp.console.registries import readiness
from dmp.core.documents import Json
from dmp.core.gaps import Gap
from dmp.members.access import in_group
from dmp.members.models import Appointment, Member
from dmp.web.doors import Operation
from dmp.web.fields import Number, Pick


class SetAgreement(Operation):
    """If this direct client bids badly in a hedging auction and the loss reaches the survivors,
    it is invoiced its junior share of this amount. A second person approves it."""

    route = "firms/<firm>/trading/agreement/"
    heading = "Record the amount in its agreement"
    firm: Member
    group = Pick(lambda door: door.book.groups.all())
    amount = Number(least=0, help_text="As signed, in the fund's currency.")

    def title(self) -> str:
        return f"{self.heading}: {self.firm}"

    def check(self) -> None:
        direct_clients.check_client(self.firm)

    def stored(self) -> Json:
        return dict(self.firm.client_agreements.values_list("group__code", "amount"))

    def run(self, data: Json) -> Approval:
        return propose(self.user, direct_clients.RecordAgreement(self.firm, **data))


def amounts_to_record(case: Case) -> Iterator[Step]:
    for each in ClientLiability.objects.filter(portfolio__case=case, agreed_amount=None):
        if penalties.agreed_amount(each.firm, each.portfolio.group) is None:
            text = f"Record the amount in {each.firm.code}'s agreement for {each.portfolio}"
            yield Step(
                f"{text}, to invoice its missed bids",
                SetAgreement.url(firm=each.firm),
                code=StepCode.RECORD_AGREEMENT,
            )


def agreements_without_amount(book: Book) -> Iterator[Gap]:
    forms = Appointment.objects.filter(kind=Appointment.Kind.DIRECT_CLIENT)
    opt_ins = OptIn.objects.filter(firm__book=book, firm__in=forms.values("firm"))
    for each in opt_ins.select_related("firm", "group"):
        liable = forms.filter(in_group(each.group_id), firm=each.firm).exists()
        unstated = penalties.agreed_amount(each.firm, each.group) is None
        if liable and unstated and not each.firm.is_clearing:
            detail = f"It could not be invoiced for bidding badly in {each.group}."
            yield Gap("No amount in the agreement", each.firm.code, detail)


case_steps.add("direct clients", amounts_to_record)
readiness.add("direct clients", agreements_without_amount)
