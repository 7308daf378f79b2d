"""From stored holdings to calculation documents, in a fixed number of queries."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Any

from django.db.models import Q, QuerySet

from collateral.calculations import collateral as calculate
from collateral.models import CloseLink, CollateralSale, Holding, Valuation
from collateral.rulebooks import SECTION
from collateral.rules.parameters import CollateralParameters
from collateral.services.bonds import bond_facts
from dmp.books.models import Book
from dmp.core.calculations import REVISION
from dmp.core.documents import Json, money_at
from dmp.core.errors import Invalid
from dmp.market import quotes
from dmp.members.models import Contribution, Margin, Member
from dmp.rulebooks.services import in_force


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


class Valuer:
    """Everything that valuing needs on one day, read once."""

    def __init__(
        self,
        book: Book,
        rulebook: str = "",
        *,
        on: date | None = None,
        rules: CollateralParameters | None = None,
        also: str | Iterable[str] = "",
    ) -> None:
        """`also` gives the ISINs of bonds that nobody may hold today."""
        self.book = book
        self.on = on or book.today()
        self.rulebook = rulebook or book.collateral_rulebook
        self.rules = rules or in_force(book, SECTION, self.rulebook)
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
        margins = Margin.objects.filter(group__book=book)
        self.margins = _sums(margins.values_list("account__member", "amount"))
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

    def entry(self, holding: Holding, quantity: Decimal | None = None) -> Json:
        size = holding.quantity - self.sold[holding.pk] if quantity is None else quantity
        if holding.asset in self.bonds:
            sizes = {"nominal": size, "combined_quantity": self.combined[holding.asset]}
            own = self.bonds[holding.asset] | sizes
        else:
            own = {"cash": size, "currency": holding.asset}
        place = {"account": holding.account.label, "purpose": holding.purpose}
        return {"id": str(holding), **place, **own}

    def requirements(self, member: Member | None) -> Json:
        ids = {member.pk} if member else {*self.margins, *self.contributions}
        return {
            "margin_requirement": sum(self.margins[id] for id in ids),
            "fund_requirement": sum(self.contributions[id] for id in ids),
        }

    def document(self, entries: list[Json], member: Member | None, scope: str = "member") -> Json:
        links = [link for link in self.links if member and link.member_id == member.pk]
        own_names = (link.issuer.name for link in links if link.is_own)
        return {
            "calc": "collateral",
            "revision": REVISION,
            "rulebook": self.rulebook,
            "parameters": self.rules.as_json(),
            "currency": self.book.currency,
            "date": self.on,
            "scope": scope,
            "on_missing": "list",
            "fx": self.rates.per_euro,
            "fx_dates": self.rates.dates,
            "member": next(own_names, member and member.name),
            "close_links": [link.issuer.name for link in links],
            **self.requirements(member),
            "holdings": entries,
        }

    def value(self, entries: list[Json], member: Member | None, scope: str = "member") -> Json:
        return calculate(self.document(entries, member, scope))

    def report(self, entries: Iterable[Json], member: Member) -> Json:
        """All of a member's holdings, with the limits on its combined pool and on its fund's."""
        held = _not_empty(entries)
        whole = self.value(held, member)
        breaches = _named(whole, "Member")
        if in_fund := [entry for entry in held if entry["purpose"] == "clearing_fund"]:
            breaches += _named(self.value(in_fund, member, "clearing_fund"), "Clearing fund")
        return whole | {"breaches": breaches, "missing": whole["missing"] + whole["stale"]}

    def report_on_all(self, entries: Iterable[Json]) -> Json:
        result = self.value(_not_empty(entries), None, "all_members")
        return {
            "total": result["total"],
            "holdings": {},
            "breaches": _named(result, "All members"),
            "missing": [],
        }

    def own_entries(self, member: Member) -> list[Json]:
        return list(map(self.entry, holdings(self.book).filter(account__member=member)))


def _not_empty(entries: Iterable[Json]) -> list[Json]:
    return [entry for entry in entries if entry.get("nominal") or entry.get("cash")]


def _named(result: Json, pool: str) -> list[Json]:
    return [breach | {"pool": pool} for breach in result["breaches"]]


def own_report(member: Member, rulebook: str = "") -> Json:
    valuer = Valuer(member.book, rulebook)
    return valuer.report(valuer.own_entries(member), member)


def report_after(change: Holding) -> Json:
    """As if this unsaved holding were deposited, or withdrawn if its quantity is negative."""
    member = change.account.member
    valuer = Valuer(member.book, also=change.asset)
    valuer.combined[change.asset] += change.quantity
    entries = {entry["id"]: entry for entry in valuer.own_entries(member)}
    deposit = valuer.entry(change)
    money_at("quantity", change.quantity, deposit["currency"])
    if change.quantity > 0:
        # Apart from what is held already, since a new deposit has stricter criteria.
        new = deposit | {"id": f"New deposit of {change.asset}", "new_deposit": True}
        return valuer.report([*entries.values(), new], member)
    held = entries.get(str(change), {})
    if (left := held.get("nominal", held.get("cash", 0)) + change.quantity) < 0:
        raise Invalid.at("quantity", "This is more than the account holds.")
    entries[str(change)] = valuer.entry(change, left)
    return valuer.report(entries.values(), member)


def margin_requirements(member: Member) -> dict[str, Decimal]:
    margins = Margin.objects.filter(account__member=member)
    return dict(_sums(margins.values_list("account__label", "amount")))
