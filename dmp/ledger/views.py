from collections.abc import Iterator

from dmp.ledger.models import Transfer
from dmp.ledger.services import balances
from dmp.web.blocks import Block, Table
from dmp.web.doors import Page
from dmp.web.layout import Tabs
from dmp.web.values import Code


class Ledger(Page):
    route = "books/<book>/ledger/"
    heading = "Ledger"
    tab = ("menu", 80)

    def blocks(self) -> Iterator[Block]:
        yield Tabs.of(
            Table(
                "Entries",
                Transfer.objects.filter(posting__book=self.book).select_related("posting__book"),
                {
                    "Posting": lambda each: str(each.posting_id),
                    "Time": "posting.at",
                    "Memo": "posting.memo",
                    "Debit": lambda each: Code(f"{each.debit_account} {each.debit_party}".strip()),
                    "Credit": lambda each: Code(
                        f"{each.credit_account} {each.credit_party}".strip()
                    ),
                    "Amount": "amount",
                },
                search=[
                    "posting__memo",
                    "debit_account",
                    "debit_party",
                    "credit_account",
                    "credit_party",
                ],
                sort_by={"Debit": "debit_account", "Credit": "credit_account", "Amount": "minor"},
            ),
            Table(
                "Balances",
                (
                    {
                        "Account": Code(account.name),
                        "Party": account.party,
                        "Debit": self.book.from_minor(-minor) if minor < 0 else None,
                        "Credit": self.book.from_minor(minor) if minor >= 0 else None,
                    }
                    for account, minor in sorted(balances(self.book).items())
                ),
            ),
        )
