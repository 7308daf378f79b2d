"""A frozen copy of the live CCP's standing data. No real position is ever copied."""

from datetime import date
from typing import Any

from django.db.models import ForeignKey, Model, QuerySet

from auctions.models import BondSheet, ClientAgreement, OptIn
from dmp.books.models import Book
from dmp.committees.models import Seat
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.members import funds, models
from drills.services import holdings
from drills.world import markets
from drills.world.feed import feed, feed_in_parts
from waterfall import access as fund

Copies = dict[type[Model], dict[Any, Any]]
CONTRACTS_PER_RISK = 1000
INDEX_LEVEL = 100_000


def _copy(rows: QuerySet[Any], copies: Copies) -> None:
    """Rows that point at something that was not copied are left out."""
    keys = [
        f
        for f in rows.model._meta.fields
        if isinstance(f, ForeignKey) and f.related_model in copies
    ]
    made = {}
    for row in rows.order_by("pk"):
        targets = {
            f.attname: copies[f.related_model].get(id)
            for f in keys
            if (id := getattr(row, f.attname))
        }
        if None not in targets.values():
            made[row.pk], row.pk = row, None
            vars(row).update(targets)
    rows.model.objects.bulk_create(made.values())
    copies[rows.model] = {old: row.pk for old, row in made.items()}


def copy_live(book: Book, people: list[str]) -> None:
    """Both halves at once, as release 0.1.0 offered it."""
    copy_standing_data(book, people)
    copy_fund(book)


def copy_standing_data(book: Book, people: list[str]) -> None:
    live = Book.live()
    book.currency, book.ccp_name = live.currency, live.ccp_name
    book.time_zone, book.calendar_name = live.time_zone, live.calendar_name
    book.process_rulebook = live.process_rulebook
    book.collateral_rulebook = live.collateral_rulebook
    book.save()
    copies: Copies = {Book: {live.pk: book.pk}}
    of_members = (models.Account, models.Licence, models.Activity, models.Appointment, BondSheet)
    for rows in (
        live.own_rulebooks.all(),
        live.rulebook_versions.all(),
        live.funds.all(),
        live.groups.all(),
        live.members.current(),
        models.Split.objects.filter(group__book=live),
        *(model._default_manager.filter(member__book=live) for model in of_members),
        models.Margin.objects.filter(group__book=live),
        OptIn.objects.filter(firm__book=live),
        ClientAgreement.objects.filter(firm__book=live),
        Seat.objects.filter(member__book=live, member__code__in=people),
    ):
        _copy(rows, copies)
    if book.members.clearing().count() < 3:
        raise Invalid.at("ccp.source", "the live CCP has too few members to copy")


def copy_own_rulebooks(book: Book) -> None:
    """For a generated CCP that plays under one of the live CCP's own rulebooks."""
    live = Book.live()
    own = live.own_rulebooks.values("code")
    for rows in (live.own_rulebooks.all(), live.rulebook_versions.filter(rulebook__in=own)):
        _copy(rows, {Book: {live.pk: book.pk}})


def copy_fund(book: Book) -> None:
    for code in funds.names(book):
        _copy_money(book, code)


def _copy_money(book: Book, code: str) -> None:
    live = Book.live()
    balances, known = fund.in_fund(live, code), fund.resource_names(book)
    own = {name: minor for name, minor in fund.own_held(live, code).items() if name in known}
    firms = book.members.clearing().values_list("code", flat=True)
    if funds.several(book):
        firms = firms.filter(code__in=balances)

    def row(column: str, party: str, minor: int) -> Json:
        return {column: party, "amount": live.from_minor(minor).amount, "fund": code}

    feed_in_parts(book, "contributions", (row("member", each, balances[each]) for each in firms))
    feed(book, "own_resources", (row("source", name, minor) for name, minor in own.items()))


def give_real_risk(book: Book, code: str, start: date) -> None:
    """Stands each account's sensitivities and collateral value in, as one contract per factor."""
    live, quoted = Book.live(), {}
    labels = [each.label for each in holdings.active_accounts(book).filter(member__code=code)]
    own = [(*key, v) for key, v in holdings.account_risks(live).items() if key[0] in labels]
    for number, (account, group, factor, value) in enumerate(own, start=1):
        contract = markets.Contract(
            f"{code[:40]}-RISK{number}", 12, INDEX_LEVEL, factor, value / CONTRACTS_PER_RISK
        )
        multiplier = max(round(abs(contract.risk)), 1)
        product = {
            "code": contract.product,
            "name": factor,
            "group": group,
            "currency": book.currency,
        }
        feed(book, "products", [product | {"multiplier": multiplier, "margining": "futures"}])
        feed(book, "positions", [contract.row(start, account, CONTRACTS_PER_RISK)])
        quoted[contract.code(start)] = (contract.price, {factor: contract.risk})
    markets.quote(book, book.calendar.add(start, -1), quoted)
    pledged = holdings.account_collateral(live)
    rows = ({"account": each, "asset": book.currency, "quantity": pledged[each]} for each in labels)
    feed(book, "collateral", rows)
