from django.db import migrations

import dmp.store.fields


class Migration(migrations.Migration):
    dependencies = [("waterfall", "0006_unfinished_stress_import")]

    operations = [
        migrations.AddField(
            model_name="fundrecord",
            name="withdrawn",
            field=dmp.store.fields.DocumentField(default=dict),
        ),
    ]
