"""From stored holdings to valued pools, in a fixed number of queries."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from django.db.models import Q, QuerySet

from collateral.models import CloseLink, CollateralSale, Holding, Valuation
from collateral.rulebooks import SECTION
from collateral.rules.document import Holding as Entry
from collateral.rules.document import PoolDocument, Scope
from collateral.rules.parameters import CollateralParameters
from collateral.rules.result import LimitBreach, PoolValue, value_pool
from collateral.services.bonds import bond_facts
from dmp.books.models import Book
from dmp.core.calculations import REVISION
from dmp.core.calendar import Calendar
from dmp.core.documents import money_at, parse
from dmp.core.errors import Invalid
from dmp.market import quotes
from dmp.members import requirements
from dmp.members.models import Contribution, Member
from dmp.rulebooks.catalogue import shipped_base
from dmp.rulebooks.services import in_force


class Requirements(NamedTuple):
    margin_requirement: Decimal
    fund_requirement: Decimal


def holdings(book: Book) -> QuerySet[Holding]:
    return Holding.objects.filter(account__member__book=book).select_related("account", "security")


def known_sum(parts: Iterable[Decimal | str | None]) -> Decimal | None:
    """A sum with an unknown part is unknown."""
    total = Decimal(0)
    for part in parts:
        if part is None:
            return None
        total += Decimal(part)
    return total


def _sums(amounts: Iterable[tuple[Any, Decimal]]) -> defaultdict[Any, Decimal]:
    sums = defaultdict[Any, Decimal](Decimal)
    for key, amount in amounts:
        sums[key] += amount
    return sums


class PoolValuer:
    """Everything that valuing needs on one day, read once."""

    def __init__(
        self,
        book: Book,
        rulebook: str = "",
        *,
        on: date | None = None,
        rules: CollateralParameters | None = None,
        also: str | Iterable[str] = "",
        calendar: Calendar | None = None,
    ) -> None:
        """`also` gives the ISINs of bonds that nobody may hold today."""
        self.book = book
        self.on = on or book.today()
        self.rulebook = rulebook or book.collateral_rulebook
        self.based_on = shipped_base(book, self.rulebook)
        self.rules = rules or in_force(book, SECTION, self.rulebook)
        self.calendar = calendar or book.calendar
        self.rates = quotes.rates(book, self.on)
        held = holdings(book).exclude(security=None)
        sizes = list(held.values_list("pk", "asset", "quantity"))
        isins = [also] if isinstance(also, str) else list(also)
        wanted = book.securities.filter(Q(pk__in=held.values("security")) | Q(isin__in=isins))
        self.bonds = bond_facts(book, wanted, self.on, self.rules) if sizes or any(isins) else {}
        sales = CollateralSale.objects.filter(holding__account__member__book=book)
        self.sold = _sums(sales.values_list("holding", "quantity"))
        self.combined = _sums((asset, quantity - self.sold[pk]) for pk, asset, quantity in sizes)
        self.links = list(CloseLink.objects.filter(member__book=book).select_related("issuer"))
        required = requirements.required(book).items()
        self.margins = _sums((id, amount) for id, own in required for amount in own.values())
        contributions = Contribution.objects.filter(member__book=book)
        self.contributions = _sums(contributions.values_list("member", "amount"))

    def go_back_to(self, held: Iterable[Holding], records: Iterable[Valuation]) -> None:
        """Measures limits against a past day's holdings and requirements."""
        self.combined = _sums((each.asset, each.quantity) for each in held)
        own = {each.member_id: each for each in records}
        for name, amounts in (("margin", self.margins), ("fund", self.contributions)):
            kept = {
                id: getattr(each, f"{name}_requirement") or Decimal(0) for id, each in own.items()
            }
            # Members that pledged nothing have no record, but count in the total.
            kept[None] -= sum(amount for id, amount in kept.items() if id)
            amounts.clear()
            amounts.update(kept)

    def entry_of(self, holding: Holding, quantity: Decimal | None = None) -> Entry:
        size = holding.quantity - self.sold[holding.pk] if quantity is None else quantity
        if holding.asset in self.bonds:
            sizes = {"nominal": size, "combined_quantity": self.combined[holding.asset]}
            own = self.bonds[holding.asset] | sizes
        else:
            own = {"cash": size, "currency": holding.asset}
        place = {"account": holding.account.label, "purpose": holding.purpose}
        return parse(Entry, {"id": str(holding), **place, **own}, under=str(holding))

    def entries_of(self, member: Member) -> list[Entry]:
        return list(map(self.entry_of, holdings(self.book).filter(account__member=member)))

    def required_of(self, member: Member | None) -> Requirements:
        ids = {member.pk} if member else {*self.margins, *self.contributions}
        return Requirements(
            sum((self.margins[id] for id in ids), Decimal(0)),
            sum((self.contributions[id] for id in ids), Decimal(0)),
        )

    def pool(
        self, entries: Sequence[Entry], member: Member | None, scope: Scope = "member"
    ) -> PoolDocument:
        links = [link for link in self.links if member and link.member_id == member.pk]
        own_names = (link.issuer.name for link in links if link.is_own)
        required = self.required_of(member)
        return PoolDocument(
            calc="collateral",
            revision=REVISION,
            rulebook=self.based_on,
            parameters=self.rules.as_json(),
            currency=self.book.currency,
            calendar=self.calendar.name,
            date=self.on,
            scope=scope,
            on_missing="list",
            fx_base=self.rates.base,
            fx=self.rates.per_base,
            fx_dates=self.rates.dates,
            member=next(own_names, member.name if member else None),
            close_links=[link.issuer.name for link in links],
            margin_requirement=required.margin_requirement,
            fund_requirement=required.fund_requirement,
            holdings=list(entries),
        )

    def value_of(
        self, entries: Sequence[Entry], member: Member | None, scope: Scope = "member"
    ) -> PoolValue:
        pool = self.pool(entries, member, scope)
        pool.check()
        return value_pool(pool, self.rules)

    def of_member(self, entries: Iterable[Entry], member: Member) -> PoolValue:
        """All of a member's holdings, with the limits on its combined pool and on its fund's."""
        held = [entry for entry in entries if entry.quantity]
        whole = self.value_of(held, member)
        breaches = named(whole.breaches, "Member")
        if in_fund := [entry for entry in held if entry.purpose == "clearing_fund"]:
            fund = self.value_of(in_fund, member, "clearing_fund")
            breaches += named(fund.breaches, "Clearing fund")
        return replace(whole, breaches=breaches)

    def of_all_members(self, entries: Iterable[Entry]) -> PoolValue:
        """Only the total and the limits: each holding is in its own member's report."""
        whole = self.value_of([entry for entry in entries if entry.quantity], None, "all_members")
        return PoolValue(whole.total, {}, named(whole.breaches, "All members"), ())


def named(breaches: Iterable[LimitBreach], owner: str) -> tuple[LimitBreach, ...]:
    """`ASH` before `Clearing fund` gives `ASH: Clearing fund`."""
    return tuple(
        replace(each, pool=f"{owner}: {each.pool}" if each.pool else owner) for each in breaches
    )


def member_value(member: Member, rulebook: str = "") -> PoolValue:
    valuer = PoolValuer(member.book, rulebook)
    return valuer.of_member(valuer.entries_of(member), member)


def value_after(change: Holding) -> PoolValue:
    """As if this unsaved holding were deposited, or withdrawn if its quantity is negative."""
    member = change.account.member
    valuer = PoolValuer(member.book, also=change.asset)
    moved = valuer.entry_of(change, abs(change.quantity))
    money_at("quantity", change.quantity, moved.currency or change.asset)
    before = {entry.id: entry.quantity for entry in valuer.entries_of(member)}
    if (left := (before.get(moved.id) or 0) + change.quantity) < 0:
        raise Invalid.at("quantity", "This is more than the account holds.")
    valuer.combined[change.asset] += change.quantity
    entries = {entry.id: entry for entry in valuer.entries_of(member)}
    if change.quantity > 0:
        # Apart from what is held already, since a new deposit has stricter criteria.
        marks = {"id": f"New deposit of {change.asset}", "new_deposit": True}
        deposit = valuer.entry_of(change).model_copy(update=marks)
        return valuer.of_member([*entries.values(), deposit], member)
    entries[moved.id] = valuer.entry_of(change, left)
    return valuer.of_member(entries.values(), member)


def margin_requirements(member: Member) -> dict[str, Decimal]:
    return dict(requirements.required(member.book, member)[member.pk])
