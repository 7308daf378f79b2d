from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("cases", "0004_when_clients_joined"),
    ]

    operations = [
        migrations.AddField(
            model_name="trade",
            name="left_out",
            field=models.ManyToManyField(related_name="missed_trades", to="cases.caseaccount"),
        ),
    ]
