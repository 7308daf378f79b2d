import django.core.serializers.json
import django.db.models.deletion
from django.db import migrations, models

import dmp.store.fields


def mark_trades(apps, editor):
    """Only their reference told these apart. A hedge counts as assigned if a request of that title
    was approved in its case."""
    trades = apps.get_model("cases.Trade").objects.filter(reverses=None)
    approved = apps.get_model("approvals.Approval").objects.filter(
        kind="assign_hedge",
        state="approved",
        title=models.OuterRef("reference"),
        case_number=models.OuterRef("portfolio__case"),
    )
    found = {
        "assigned_hedge": trades.filter(models.Exists(approved), kind="hedge"),
        "ending": trades.filter(
            kind="cash_settlement", reference__startswith="The survivors' positions in"
        ),
    }
    mark = apps.get_model("waterfall.LastResortTrade")
    mark.objects.bulk_create(
        mark(trade=trade, role=role) for role, own in found.items() for trade in own
    )


class Migration(migrations.Migration):
    dependencies = [
        ("approvals", "0001_initial"),
        ("books", "0002_own_ccp"),
        ("cases", "0007_slicing_trades"),
        ("members", "0003_several_funds"),
        ("waterfall", "0009_iso_minor_units"),
    ]

    operations = [
        migrations.AlterModelOptions(
            name="charge",
            options={"ordering": ["fund", "layer", "source", "payer"]},
        ),
        migrations.AlterModelOptions(
            name="statement",
            options={"ordering": ["-booking_id", "member__code", "fund"]},
        ),
        migrations.AlterUniqueTogether(
            name="ownresource",
            unique_together=set(),
        ),
        migrations.AlterUniqueTogether(
            name="stressresult",
            unique_together=set(),
        ),
        migrations.AddField(
            model_name="call",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="charge",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="fundrecord",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="fundrecord",
            name="groups",
            field=dmp.store.fields.DocumentField(
                default=list, encoder=django.core.serializers.json.DjangoJSONEncoder
            ),
        ),
        migrations.AddField(
            model_name="measure",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="ownresource",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="payment",
            name="fund",
            field=models.CharField(
                db_default="main",
                default="main",
                help_text="Of a call, or of a leaver's refund.",
                max_length=20,
            ),
        ),
        migrations.AddField(
            model_name="recovery",
            name="first_to",
            field=models.CharField(
                blank=True, help_text="The fund that it repays first, if any.", max_length=20
            ),
        ),
        migrations.AddField(
            model_name="sizing",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="statement",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="stressresult",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AlterField(
            model_name="fundrecord",
            name="case",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="fund_records",
                to="cases.case",
            ),
        ),
        migrations.AlterField(
            model_name="measure",
            name="case",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="measures",
                related_query_name="measure",
                to="cases.case",
            ),
        ),
        migrations.AlterUniqueTogether(
            name="fundrecord",
            unique_together={("case", "fund")},
        ),
        migrations.AlterUniqueTogether(
            name="measure",
            unique_together={("case", "fund")},
        ),
        migrations.AlterUniqueTogether(
            name="ownresource",
            unique_together={("book", "source", "fund")},
        ),
        migrations.AlterUniqueTogether(
            name="stressresult",
            unique_together={("date", "scenario", "member", "account", "fund")},
        ),
        migrations.CreateModel(
            name="LastResortTrade",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "role",
                    models.CharField(
                        choices=[("assigned_hedge", "Assigned Hedge"), ("ending", "Ending")],
                        max_length=14,
                    ),
                ),
                (
                    "trade",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="last_resort",
                        to="cases.trade",
                    ),
                ),
            ],
        ),
        migrations.RunPython(mark_trades, migrations.RunPython.noop),
    ]
