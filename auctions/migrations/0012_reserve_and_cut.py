import django.core.serializers.json
from django.db import migrations, models

import dmp.store.fields


class Migration(migrations.Migration):
    dependencies = [("auctions", "0011_batches")]

    operations = [
        migrations.AddField(
            model_name="auction",
            name="sealed_reserve",
            field=models.TextField(blank=True, default=""),
        ),
        migrations.AddField(
            model_name="auction",
            name="no_reserve_reason",
            field=models.TextField(blank=True, default=""),
        ),
        migrations.AddField(
            model_name="auction",
            name="cut",
            field=dmp.store.fields.DocumentField(
                default=dict,
                encoder=django.core.serializers.json.DjangoJSONEncoder,
                help_text="Signed, if the award stopped short.",
            ),
        ),
    ]
