import django.core.serializers.json
import django.db.models.deletion
from django.db import migrations, models

import dmp.store.fields


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0012_reserve_and_cut"),
        ("cases", "0007_slicing_trades"),
    ]

    operations = [
        migrations.AddField(
            model_name="auction",
            name="too_small",
            field=models.ManyToManyField(related_name="+", to="market.instrument"),
        ),
        migrations.CreateModel(
            name="LotDesign",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                (
                    "chosen",
                    dmp.store.fields.DocumentField(
                        default=list, encoder=django.core.serializers.json.DjangoJSONEncoder
                    ),
                ),
                ("split", models.CharField(blank=True, max_length=20)),
                (
                    "largest_margin",
                    dmp.store.fields.ExactField(help_text="In the fund's currency.", null=True),
                ),
                ("most_positions", models.PositiveIntegerField(null=True)),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="lot_designs",
                        to="cases.casegroup",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
    ]
