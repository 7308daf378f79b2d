"""Minor units are ISO 4217's. What 0.1.0 stored in whole forints keeps its value."""

from importlib import import_module
from types import SimpleNamespace

import pytest
from django.apps import apps
from django.db import IntegrityError, connection, transaction

from dmp.books.models import Book
from dmp.config.calculations import calculate
from dmp.core.calculations import FIRST_REVISION
from dmp.core.errors import Invalid
from dmp.core.money import Money, first_minor_units, minor_places
from dmp.ledger.models import Transfer

HAIRCUT = {"calc": "gains_haircut", "currency": "HUF", "gains": {"A": "300", "B": "700"}}
MIGRATION = import_module("waterfall.migrations.0009_iso_minor_units")


def test_minor_units_are_those_of_iso_4217():
    codes = ("HUF", "IDR", "COP", "IQD", "JPY", "ISK", "KWD", "EUR")
    assert list(map(minor_places, codes)) == [2, 2, 2, 3, 0, 0, 3, 2]
    result = calculate(HAIRCUT | {"shortfall": "100.50"})
    assert result["haircuts"] == {"A": "30.15", "B": "70.35"}


def test_a_calculation_of_the_first_release_still_rounds_to_whole_forints():
    stored = HAIRCUT | {"shortfall": "101", "revision": FIRST_REVISION}
    assert calculate(stored)["haircuts"] == {"A": "30", "B": "71"}
    with pytest.raises(Invalid, match="0 decimal places"):
        calculate(stored | {"shortfall": "100.50"})
    assert minor_places("HUF") == 2


def amounts():
    found = {}
    for model, currency, names in MIGRATION.AMOUNTS:
        rows = apps.get_model(model).objects.order_by("pk").values_list(currency, *names)
        found[model] = [[Money(minor, code).amount for minor in own] for code, *own in rows]
    return found


def migrate():
    with connection.cursor() as cursor:
        editor = SimpleNamespace(connection=connection, execute=cursor.execute)
        for operation in MIGRATION.Migration.operations:
            operation.code(apps, editor)


def test_stored_amounts_keep_their_value(book, default):
    default.liquidate()
    default.book_loss()
    in_euros = amounts()
    migrate()
    assert amounts() == in_euros
    Book.objects.update(currency="HUF")
    case = book.cases.get()
    losses, fund = case.groups.get().market_losses, case.fund_records.get().required
    with first_minor_units():
        before = amounts()
    migrate()
    assert amounts() == before
    assert all(before[model] for model in ("ledger.Transfer", "cases.Trade", "waterfall.Charge"))
    case = book.cases.get()
    assert case.groups.get().market_losses == {key: 100 * minor for key, minor in losses.items()}
    assert case.fund_records.get().required["ASH"] == 100 * fund["ASH"] > 0
    with pytest.raises(IntegrityError, match="append-only"), transaction.atomic():
        Transfer.objects.update(minor=1)
