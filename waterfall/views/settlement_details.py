"""Where the CCP pays each member, and where members pay it."""

from collections.abc import Iterator
from dataclasses import asdict, fields

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.files.kinds import file_kinds
from dmp.files.views.uploads import ImportFile
from dmp.members.models import Member
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, Operation, Page
from dmp.web.fields import Line
from dmp.web.layout import Columns
from dmp.web.values import Badge, Link
from waterfall.access import dues, settlement
from waterfall.models import SettlementDetails
from waterfall.rules.bank_accounts import LONGEST, BankAccount
from waterfall.services.settlement_details import ChangeDetails
from waterfall.views.payments import dues_table


def _account(title: str, whose: str, details: SettlementDetails | None) -> Block:
    if details is None:
        return Facts({f"{whose} account|Account": "None is on record."}, title)
    shown = {
        "Holder": details.holder,
        "IBAN": details.iban,
        "Account number": details.number,
        "BIC": details.bic,
        "Bank code": f"{details.clearing_system} {details.bank_code}".strip(),
        "Address": details.town and f"{details.town}, {details.country}",
        "Further accounts": ", ".join(details.other_accounts),
        "Approved": details.approved_at,
    }
    return Facts({f"{whose} {label}|{label}": value for label, value in shown.items()}, title)


class AllSettlementDetails(Page):
    route = "books/<book>/settlement-details/"
    heading = "Settlement details"
    tab = ("payments", 30)

    def blocks(self) -> Iterator[Block]:
        current = self.book.settlement_details.filter(replaced_at=None)
        known = {each.member_id: each for each in current}
        yield _account("The CCP's account", "ccp", known.get(None))
        yield Buttons(
            self.button(ChangeOwnDetails),
            self.button(
                ImportFile, "Import members' details", kind=file_kinds["settlement_details"]
            ),
        )
        yield Table(
            "Members",
            [firm for firm in self.book.members.all() if firm.is_clearing or firm.pk in known],
            {
                "Member": lambda firm: Link(firm.code, FirmPayments.url(firm=firm)),
                "Account": lambda firm: known.get(firm.pk) or Badge("None", "bad"),
                "Approved": lambda firm: known[firm.pk].approved_at if firm.pk in known else None,
                "Action": lambda firm: self.button(ChangeFirmDetails, "Change", firm=firm),
            },
        )


class FirmPayments(Page):
    route = "firms/<firm>/payments/"
    heading = "Payments"
    tab = ("firm", 15)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        book, firm = self.book, self.firm
        if book.is_drill:
            yield Note("This is a drill. Send no money.", "bad")
        else:
            yield Note("Quote the reference with each payment, and pay the exact amount.", "next")
        yield dues_table("Open payments", dues.open_dues(book, firm))
        yield Columns(
            _account("You pay into", "ccp", settlement.details_of(book, None)),
            _account("The CCP pays you into", "own", settlement.details_of(book, firm)),
        )
        yield Buttons(self.button(ChangeFirmDetails))
        if earlier := firm.settlement_details.exclude(replaced_at=None):
            columns: Json = {"Account": str, "Approved": "approved_at", "Replaced": "replaced_at"}
            yield Table("Earlier accounts", earlier, columns)


class DetailsForm(Operation):
    holder = Line(LONGEST["holder"], label="Account holder")
    iban = Line(required=False, label="IBAN")
    bic = Line(required=False, label="BIC")
    town = Line(required=False, help_text="The holder's. Banks want it for a payment abroad.")
    country = Line(required=False, help_text="Two letters, such as DE.")
    number = Line(required=False, label="Account number")
    clearing_system = Line(required=False, help_text="Its ISO 20022 code: USABA, JPZGN, AUBSB.")
    bank_code = Line(required=False, help_text="In that system, such as a routing number.")
    folds = {"An account without an IBAN": ("number", "clearing_system", "bank_code")}

    def details(self) -> SettlementDetails | None:
        return settlement.details_of(self.book, self.objects().get("firm"))

    def stored(self) -> Json:
        details = self.details()
        return {"Account": str(details or ""), "Further": details and details.other_accounts}

    def defaults(self) -> Json:
        return asdict(stored.account) if (stored := self.details()) else {}

    def account(self, data: Json) -> BankAccount:
        return BankAccount(**{each.name: data[each.name] for each in fields(BankAccount)}).checked()


class ChangeFirmDetails(DetailsForm):
    """Confirm the account with the member by a channel that you already trust. A second person
    approves the change, and the member is told."""

    route = "firms/<firm>/settlement-details/"
    heading = "Change the settlement details"
    firm: Member

    def title(self) -> str:
        return f"Settlement details of {self.firm}"

    def run(self, data: Json) -> Approval:
        return propose(self.user, ChangeDetails(self.book, self.firm, self.account(data)))


class ChangeOwnDetails(DetailsForm):
    """Members pay into this account, and payment files draw on it. A second person approves."""

    route = "books/<book>/settlement-details/ccp/"
    heading = "Change the CCP's account"
    other_accounts = Line(
        1000,
        required=False,
        label="Further accounts",
        help_text="Others whose statements you import, separated by commas.",
    )

    def defaults(self) -> Json:
        others = stored.other_accounts if (stored := self.details()) else []
        return super().defaults() | {"other_accounts": ", ".join(others)}

    def run(self, data: Json) -> Approval:
        others = data["other_accounts"].split(",")
        return propose(self.user, ChangeDetails(self.book, None, self.account(data), others))
