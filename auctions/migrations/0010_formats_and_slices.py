import django.core.serializers.json
import django.db.models.deletion
from django.db import migrations, models

import auctions.rules.formats
import dmp.store.fields


def name_products(apps, editor):
    """Until now each format sold one product, or swaps and NDFs alike."""
    held = apps.get_model("auctions", "Auction").objects
    held.filter(format="two_way").update(product="listed")
    held.filter(format="bond").update(product="bond")
    held.filter(format="single_unit").update(product="ndf")
    held.filter(format="single_unit", items__instrument__type="swap").update(product="swap")


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0009_option_risk"),
        ("market", "0002_rates_against_any_base"),
    ]

    operations = [
        migrations.AddField(
            model_name="auction",
            name="more_terms",
            field=dmp.store.fields.DocumentField(
                default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder
            ),
        ),
        migrations.AddField(
            model_name="auction",
            name="product",
            field=models.CharField(
                blank=True,
                choices=[
                    ("listed", "Futures and options"),
                    ("swap", "Swaps"),
                    ("ndf", "Non-deliverable forwards"),
                    ("bond", "Bonds"),
                ],
                default="",
                max_length=6,
            ),
        ),
        migrations.AlterField(
            model_name="auction",
            name="format",
            field=models.CharField(choices=auctions.rules.formats.format_choices, max_length=40),
        ),
        migrations.CreateModel(
            name="Slice",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("parts", models.PositiveIntegerField()),
                (
                    "instrument",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="market.instrument",
                    ),
                ),
                (
                    "whole",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="market.instrument",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
        migrations.RunPython(name_products, migrations.RunPython.noop),
    ]
