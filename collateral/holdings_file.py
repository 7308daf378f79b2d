"""A file of holdings on its way into the book."""

from collateral.models import CollateralSale, Holding, Security
from dmp.files.kinds import Load
from dmp.members.models import Account
from dmp.members.snapshots import Coverage
from dmp.store.columns import among
from dmp.tables.layout import Row


class HoldingsFile:
    def __init__(self, load: Load) -> None:
        self.load, self.coverage = load, Coverage(load, "holding")
        self.named: list[Holding] = []
        self.left_alone: set[str] = set()
        sales = CollateralSale.objects.filter(holding__account__member__book=load.book)
        self.selling = set(sales.values_list("holding__account", flat=True))

    def _is_the_cases(self, account: Account) -> bool:
        """A snapshot would count a sale twice: as less of the bond, and as more cash."""
        if self.load.terms.snapshot and account.pk in self.selling:
            return True
        return self.coverage.is_ported(account) or self.coverage.has_defaulted(account)

    def add(self, row: Row, account: Account, security: Security | None) -> None:
        self.coverage.admit(row, account)
        key = {"account": account, "purpose": row["purpose"], "asset": row["asset"]}
        if self._is_the_cases(account):
            self.left_alone.add(str(Holding(**key)))
            return
        holding = self.load.save_later(
            row, Holding, key, security=security, quantity=row["quantity"]
        )
        if holding.pk and holding.unsold < 0:
            raise row.refuse("quantity", "is less than what has already been sold")
        self.named.append(holding)

    def store(self) -> None:
        self.coverage.store_date()
        if self.load.terms.snapshot:
            self._remove_unnamed()

    def _remove_unnamed(self) -> None:
        stored = Holding.objects.filter(account__in=among(self.coverage.cleared()))
        # A file with no word on purposes is about margin, and not about the fund.
        if self.load.table.lacks("purpose"):
            stored = stored.filter(purpose="margin")
        held = [each for each in stored.select_related("account") if each.quantity]
        sizes = {each.pk: each.quantity for each in self.named}
        theirs = {each for each in held if self._is_the_cases(each.account)}
        self.coverage.leave_to_the_case(self.left_alone.union(map(str, theirs)))
        gone = [each for each in held if each.pk not in sizes and each not in theirs]
        before = {each.pk: each.quantity for each in held}
        # A row of 0 removes as much as no row does.
        emptied = [each for each in held if sizes.get(each.pk) == 0]
        resized = (e for e in self.named if e.quantity and e.quantity != before.get(e.pk))
        self.coverage.doubt_if_in_default("changes", (each.account_id for each in resized))
        self.coverage.remove(
            (
                (e.account_id, f"{e.asset} as {e.purpose.replace('_', ' ')}", f"{e.quantity:,f}")
                for e in (*gone, *emptied)
            ),
            held=(each.account_id for each in held),
            added=(each.account_id for each in self.named if each.pk is None and each.quantity),
        )
        self.load.staged.then(Holding.objects.filter(pk__in=among(e.pk for e in gone)).delete)
