import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("books", "0002_own_ccp"),
        ("members", "0002_member_left_on"),
    ]

    operations = [
        migrations.AddField(
            model_name="contribution",
            name="fund",
            field=models.CharField(db_default="main", default="main", max_length=20),
        ),
        migrations.AddField(
            model_name="liquidationgroup",
            name="fund",
            field=models.CharField(
                db_default="main", default="main", editable=False, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="contribution",
            name="member",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="contributions",
                related_query_name="contribution",
                to="members.member",
            ),
        ),
        migrations.AlterUniqueTogether(
            name="contribution",
            unique_together={("member", "fund")},
        ),
        migrations.CreateModel(
            name="DefaultFund",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("code", models.CharField(max_length=20)),
                ("name", models.CharField(max_length=200)),
                (
                    "book",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="funds",
                        to="books.book",
                    ),
                ),
            ],
            options={
                "ordering": ["code"],
                "unique_together": {("book", "code")},
            },
        ),
    ]
