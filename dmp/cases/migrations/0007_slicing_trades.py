from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("cases", "0006_trades_of_one_unit"),
    ]

    operations = [
        migrations.AlterField(
            model_name="trade",
            name="kind",
            field=models.CharField(
                choices=[
                    ("auction", "Auction"),
                    ("hedge", "Hedge"),
                    ("sale", "Independent sale"),
                    ("take_up", "Take-up"),
                    ("repo", "Repo replacement"),
                    ("cash_market", "Cash Market"),
                    ("tear_up", "Tear-up"),
                    ("allocation", "Allocation"),
                    ("cash_settlement", "Cash Settlement"),
                    ("expense", "Expense"),
                    ("slicing", "Slicing"),
                ],
                max_length=15,
            ),
        ),
    ]
