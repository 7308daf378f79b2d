from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0005_failed_bids_and_moved_stamps"),
        ("cases", "0005_accounts_left_out"),
    ]

    operations = [
        migrations.AddField(
            model_name="auction",
            name="left_out",
            field=models.ManyToManyField(related_name="+", to="cases.caseaccount"),
        ),
    ]
