from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("waterfall", "0005_fund_record")]

    operations = [
        migrations.CreateModel(
            name="UnfinishedStressImport",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("first_id", models.BigIntegerField()),
            ],
        ),
    ]
