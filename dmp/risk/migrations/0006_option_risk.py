import django.core.serializers.json
import django.db.models.deletion
from django.db import migrations, models

import dmp.store.fields


class Migration(migrations.Migration):
    dependencies = [
        ("books", "0002_own_ccp"),
        ("market", "0002_rates_against_any_base"),
        ("risk", "0005_result_warnings"),
    ]

    operations = [
        migrations.CreateModel(
            name="ScenarioSet",
            fields=[
                ("digest", models.CharField(max_length=64, primary_key=True, serialize=False)),
                (
                    "names",
                    dmp.store.fields.DocumentField(
                        encoder=django.core.serializers.json.DjangoJSONEncoder
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="marginoverride",
            name="positions_digest",
            field=models.CharField(blank=True, max_length=64),
        ),
        migrations.CreateModel(
            name="ScenarioResult",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "purpose",
                    models.CharField(
                        choices=[("margin", "Margin"), ("stress", "Stress")], max_length=6
                    ),
                ),
                ("date", models.DateField(help_text="Of the prices that they were worked out at.")),
                ("profits", models.BinaryField()),
                (
                    "instrument",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="scenario_results",
                        to="market.instrument",
                    ),
                ),
                (
                    "scenarios",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="risk.scenarioset",
                    ),
                ),
            ],
            options={
                "unique_together": {("instrument", "purpose")},
            },
        ),
        migrations.CreateModel(
            name="Underlying",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("product", models.CharField(max_length=64)),
                ("expiry", models.DateField(blank=True, null=True)),
                (
                    "underlying",
                    models.CharField(
                        help_text="A product's or an instrument's code.", max_length=140
                    ),
                ),
                ("price_factor", models.CharField(blank=True, max_length=100)),
                ("volatility_factor", models.CharField(blank=True, max_length=100)),
                (
                    "book",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="underlyings",
                        to="books.book",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("book", "product", "expiry"), name="one_per_expiry"
                    ),
                    models.UniqueConstraint(
                        condition=models.Q(("expiry", None)),
                        fields=("book", "product"),
                        name="one_per_product",
                    ),
                ],
            },
        ),
    ]
