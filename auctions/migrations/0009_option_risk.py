import django.core.serializers.json
from django.db import migrations

import dmp.store.fields


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0008_trades_by_key"),
    ]

    operations = [
        migrations.AddField(
            model_name="hedgeplan",
            name="held_after",
            field=dmp.store.fields.DocumentField(
                default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder
            ),
        ),
        migrations.AddField(
            model_name="hedgeplan",
            name="held_before",
            field=dmp.store.fields.DocumentField(
                default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder
            ),
        ),
        migrations.AddField(
            model_name="hedgeplan",
            name="solution",
            field=dmp.store.fields.DocumentField(
                default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder
            ),
        ),
    ]
