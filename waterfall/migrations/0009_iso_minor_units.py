"""0.1.0 counted some currencies in whole units. Their stored amounts become ISO 4217's minor units.

It is one step for the ledger, the cases and the waterfall, so that they never disagree.
"""

from django.db import migrations
from django.db.models import F

from dmp.core.money import WHOLE_AT_FIRST, minor_places
from dmp.store.triggers import append_only, lift_append_only

APPEND_ONLY = ("ledger_transfer", "cases_trade", "cases_cashflow")
# Each model, the way to its currency, and its amounts.
AMOUNTS = (
    ("ledger.Transfer", "posting__book__currency", ["minor"]),
    ("cases.Trade", "currency", ["minor"]),
    ("cases.CashFlow", "currency", ["minor"]),
    ("waterfall.Call", "member__book__currency", ["minor", "paid", "returned"]),
    ("waterfall.Charge", "booking__case__book__currency", ["minor", "repaid"]),
    ("waterfall.Payment", "book__currency", ["minor", "contribution"]),
    ("waterfall.StressResult", "member__book__currency", ["risk"]),
)
FUND_RECORD = ["required", "at_risk", "withdrawn", "taken_before"]


def _factor(currency):
    return 10 ** minor_places(currency) if currency in WHOLE_AT_FIRST else 1


def _times(amounts, factor):
    if isinstance(amounts, dict):
        return {key: _times(inner, factor) for key, inner in amounts.items()}
    return amounts * factor


def _rescale_group(group):
    factor, closing = _factor(group.case.book.currency), group.closing
    group.market_losses = _times(group.market_losses, factor)
    if "premiums" in closing:
        closing["premiums"] = [[bearers, minor * factor] for bearers, minor in closing["premiums"]]
    if "unsettled" in closing:
        closing["unsettled"] *= factor
    if before := closing.get("settled_before"):
        closing["settled_before"] = {code: minor * _factor(code) for code, minor in before.items()}
    group.save(update_fields=["market_losses", "closing"])


def rescale(apps, schema_editor):
    for factor in {_factor(code) for code in WHOLE_AT_FIRST}:
        codes = [code for code in WHOLE_AT_FIRST if _factor(code) == factor]
        for model, currency, names in AMOUNTS:
            rows = apps.get_model(model)._base_manager.filter(**{f"{currency}__in": codes})
            rows.update(**{name: F(name) * factor for name in names})
    for group in apps.get_model("cases.CaseGroup").objects.all():
        _rescale_group(group)
    for record in apps.get_model("waterfall.FundRecord").objects.all():
        for name in FUND_RECORD:
            setattr(record, name, _times(getattr(record, name), _factor(record.case.book.currency)))
        record.save(update_fields=FUND_RECORD)


class Migration(migrations.Migration):
    dependencies = [
        ("waterfall", "0008_further_sources"),
        ("cases", "0006_trades_of_one_unit"),
        ("ledger", "0002_append_only"),
    ]

    operations = [
        lift_append_only(*APPEND_ONLY),
        migrations.RunPython(rescale),
        append_only(*APPEND_ONLY),
    ]
