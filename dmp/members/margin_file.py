"""A file of margins on its way into the book."""

from collections import defaultdict
from decimal import Decimal

from dmp.core.spelling import differs_in_case, spelt_otherwise
from dmp.core.words import counted
from dmp.files.kinds import Load
from dmp.files.rules import Move
from dmp.members.models import Account, LiquidationGroup, Margin
from dmp.members.snapshots import Coverage
from dmp.store.columns import among
from dmp.tables.layout import Row


class MarginFile:
    def __init__(self, load: Load) -> None:
        self.load, self.coverage = load, Coverage(load, "margin")
        self.named: list[Margin] = []
        self.ported: list[str] = []
        # The model's own check sees only what is stored, and not this file's earlier rows.
        self.new_clusters: dict[int, set[str]] = defaultdict(set)

    def add(self, row: Row, account: Account, group: LiquidationGroup) -> None:
        self.coverage.admit(row, account)
        cluster = row["cluster"] or ""
        key = {"account": account, "group": group, "cluster": cluster}
        name = str(Margin(**key))
        if self.coverage.is_ported(account):
            self.ported.append(name)
            return
        self.named.append(margin := self.load.save_later(row, Margin, key, amount=row["amount"]))
        self.load.moves[name] = Move(*self.load.amounts[-1])
        if margin.pk is None:
            if alike := spelt_otherwise(cluster, self.new_clusters[group.pk]):
                raise row.refuse("cluster", differs_in_case(cluster, alike))
            self.new_clusters[group.pk].add(cluster)

    def store(self) -> list[Margin]:
        """Gives the margins that the file leaves out, and which stay."""
        load, ids = self.load, {each.pk for each in self.named}
        self.coverage.store_date()
        self._warn_of_later_margins()
        load.staged.then(self._date)
        own = Margin.objects.filter(group__book=load.book).select_related("account", "group")
        stored = [each for each in own if each.amount]
        if not load.terms.snapshot:
            return [each for each in stored if each.pk not in ids]
        cleared = self.coverage.cleared()
        held = [each for each in stored if each.account_id in cleared]
        self._remove(held, [each for each in held if each.pk not in ids])
        return []

    def _warn_of_later_margins(self) -> None:
        """As when an undated file has waited for its approver while the next night's came."""
        day = self.load.day
        if later := sum(bool(each.as_of and each.as_of > day) for each in self.named):
            count = counted(later, "later margin")
            self.load.warnings.append(f"It is as of {day}, and replaces {count}.")

    def _date(self) -> None:
        """Also those whose amount is unchanged. By now the new ones have their ids."""
        named = Margin.objects.filter(pk__in=among(each.pk for each in self.named))
        named.update(as_of=self.load.day)

    def _remove(self, held: list[Margin], unnamed: list[Margin]) -> None:
        load, coverage = self.load, self.coverage
        theirs = {each for each in unnamed if coverage.has_defaulted(each.account)}
        coverage.leave_to_the_case([*self.ported, *map(str, theirs)])
        gone = [each for each in unnamed if each not in theirs]
        coverage.remove(
            (
                (e.account_id, f"{e.group} {e.cluster}".strip(), str(load.book.money(e.amount)))
                for e in gone
            ),
            held=(each.account_id for each in held),
            added=(each.account_id for each in self.named if each.pk is None and each.amount),
        )
        load.moves |= {str(each): Move(each.amount, Decimal(0)) for each in gone}
        load.staged.then(Margin.objects.filter(pk__in=among(each.pk for each in gone)).delete)
