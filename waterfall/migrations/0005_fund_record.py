from collections import Counter
from decimal import Decimal

import django.db.models.deletion
from django.db import migrations, models

import dmp.store.fields
from dmp.core.money import Money, first_minor_units


def paid_in_at_declaration(apps, case):
    """Every change of a contribution is a posting of its own, so the ledger holds its history."""
    transfers = apps.get_model("ledger", "Transfer").objects.filter(
        posting__book=case.book_id,
        posting__lte=case.last_posting,
        posting__memo__startswith="Contribution of ",
        posting__memo__contains=" set to ",
    )
    paid_in = Counter()
    for each in transfers:
        if each.credit_account == "fund":
            paid_in[each.credit_party] += each.minor
        else:
            paid_in[each.debit_party] -= each.minor
    return paid_in


def at_risk(apps, case):
    """As 0.1.0 had it: all but what was called after the default."""
    rows = apps.get_model("members", "Contribution").objects.filter(member__book=case.book_id)
    amounts = Counter(
        {
            code: Money.rounded(Decimal(amount), case.book.currency).minor
            for code, amount in rows.values_list("member__code", "amount")
        }
    )
    raised = Counter()
    for call in apps.get_model("waterfall", "Call").objects.filter(member__book=case.book_id):
        if call.called_on > case.effective_at.date():
            raised[call.member.code] += call.paid * {"contribution": 1, "refund": -1}.get(
                call.kind, 0
            )
        elif call.kind == "contribution" and call.state == "called":
            amounts[call.member.code] += call.minor - call.paid
    return dict(amounts - +raised)


@first_minor_units()
def record_funds(apps, schema_editor):
    members = apps.get_model("members", "Member").objects.exclude(type__in=["client", "agent"])
    for case in apps.get_model("cases", "Case").objects.all():
        paid_in = paid_in_at_declaration(apps, case)
        codes = members.filter(book=case.book_id).values_list("code", flat=True)
        apps.get_model("waterfall", "FundRecord").objects.create(
            case=case, required={code: paid_in[code] for code in codes}, at_risk=at_risk(apps, case)
        )


class Migration(migrations.Migration):
    dependencies = [("waterfall", "0004_earlier_payments")]

    operations = [
        migrations.CreateModel(
            name="FundRecord",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("required", dmp.store.fields.DocumentField(default=dict)),
                ("at_risk", dmp.store.fields.DocumentField(default=dict)),
                ("taken_before", dmp.store.fields.DocumentField(default=dict)),
                ("can_remind", models.BooleanField(default=False)),
                (
                    "case",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="fund_record",
                        to="cases.case",
                    ),
                ),
            ],
        ),
        migrations.RunPython(record_funds, migrations.RunPython.noop),
    ]
