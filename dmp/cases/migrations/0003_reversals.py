import django.core.serializers.json
import django.db.models.deletion
from django.db import migrations, models

import dmp.store.fields
from dmp.store.triggers import append_only


class Migration(migrations.Migration):

    dependencies = [
        ('cases', '0002_append_only'),
    ]

    operations = [
        migrations.AddField(
            model_name='caseaccount',
            name='joined_after_trade',
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddField(
            model_name='casegroup',
            name='closing',
            field=dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder),
        ),
        migrations.AddField(
            model_name='positiontransfer',
            name='mark_date',
            field=models.DateField(null=True),
        ),
        migrations.AddField(
            model_name='trade',
            name='reverses',
            field=models.OneToOneField(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='reversal', to='cases.trade'),
        ),
        append_only("cases_trade", "cases_positiontransfer"),
    ]
