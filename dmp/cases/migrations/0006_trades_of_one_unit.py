import django.db.models.deletion
from django.db import migrations, models

from dmp.store.triggers import append_only


class Migration(migrations.Migration):
    dependencies = [("cases", "0005_accounts_left_out")]

    operations = [
        migrations.AddField(
            model_name="trade",
            name="units",
            field=models.PositiveIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="trade",
            name="same_unit_as",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="cases.trade",
            ),
        ),
        append_only("cases_trade"),
    ]
