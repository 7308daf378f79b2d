"""The final account for the defaulter's estate."""

from collections.abc import Iterator

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.web import values
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Operation, Page
from dmp.web.values import Link, text
from waterfall import access
from waterfall.models import Booking, Payment
from waterfall.services import estate
from waterfall.views.payments import payments_table


class Estate(Page):
    route = "cases/<case>/estate/"
    heading = "Final account"
    tab = ("case", 80)
    case: Case

    def title(self) -> str:
        return f"Final account for the estate of {self.case.member.name}"

    def blocks(self) -> Iterator[Block]:
        if (booking := access.standing_booking(self.case)) is None or booking.run.close_out is None:
            yield Note("The final account follows once the waterfall is booked.", "next")
            return
        closed = booking.run.closed
        yield from self.balance(booking)
        yield Table(
            "Loss by group",
            ({"Group": group, "Loss": loss} for group, loss in closed.losses.items()),
        )
        yield Table(
            "Client accounts",
            (
                {
                    "Account": label,
                    "Loss": own.loss,
                    "Surplus for the client": own.surplus,
                }
                for label, own in closed.accounts.items()
                if own.surplus is not None
            ),
        )
        yield payments_table(self, self.case.payments.filter(kind=Payment.Kind.ESTATE))
        yield Working([*closed.working, *booking.run.outcome.working])

    def balance(self, booking: Booking) -> Iterator[Block]:
        book = self.book
        terms = booking.run.terms
        account = estate.final_account(booking)
        outcome = text(
            values.Payment(account.payable, "The CCP owes the estate", "The estate owes")
        )
        yield Note(f"{outcome}." if account.payable else "Nothing is owed either way.", "next")
        try:
            estate.check_final(booking)
        except Refused as refusal:
            yield Note(f"This account is provisional. {refusal}", "bad")
        yield Facts(
            {
                "Collateral": book.money(terms.defaulter.collateral),
                "Contribution": book.money(terms.defaulter.contribution),
                "Net loss": Money.total(map(book.money, terms.losses.values()), book.currency),
                "Recovered since": account.recovered,
                "Due to the estate": account.surplus,
                "Of which paid": account.paid,
                "Owed by the estate": account.shortfall,
                "Unpaid calls and invoices, owed besides": account.debts,
                "Booking": Link(booking.run, booking.get_absolute_url()),
            }
        )
        if account.payable.minor > 0:
            yield Buttons(self.button(PayEstate))


class PayEstate(Operation):
    """What the loss left of the defaulter's resources goes back, less anything that it owes."""

    route = "cases/<case>/estate/payments/"
    heading = "Pay the estate"
    case: Case

    def check(self) -> None:
        estate.payable(self.case)

    def run(self, data: Json) -> Approval:
        return propose(self.user, estate.PayEstate(self.case))
