import django.db.models.deletion
from django.db import migrations, models
from django.utils import timezone


def mark_earlier_cases(apps, schema_editor):
    earlier, now = apps.get_model("reports", "EarlierCase"), timezone.now()
    for case in apps.get_model("cases", "Case").objects.select_related("book"):
        book, reading = case.book, now
        if book.clock_reading and book.clock_set_at:
            reading = book.clock_reading + (now - book.clock_set_at) * book.clock_speed
        earlier.objects.create(case=case, records_begin=reading)


class Migration(migrations.Migration):
    dependencies = [("cases", "0008_step_owners"), ("reports", "0002_append_only")]

    operations = [
        migrations.CreateModel(
            name="EarlierCase",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("records_begin", models.DateTimeField()),
                (
                    "case",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="cases.case",
                    ),
                ),
            ],
        ),
        migrations.RunPython(mark_earlier_cases, migrations.RunPython.noop),
    ]
