import django.db.models.deletion
from django.db import migrations, models

import dmp.store.fields


def _choices(names: str) -> list[tuple[str, str]]:
    return [(name, name) for name in names.split()]


LONG = _choices(
    "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D AA1 AA2 AA3 "
    "A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA RD SD NR WR WD"
)
SHORT = _choices("F1+ A-1+ F1 A-1 P-1 F2 A-2 P-2 F3 A-3 P-3 B NP C D RD SD NR WR WD")
GROUPS = _choices("IG1 IG2 IG3 IG4 IG5 IG6 IG7 IG8 IG9 IG10 IG11")
DAY_COUNTS = _choices("ACT/ACT 30/360 30E/360 ACT/360 ACT/365 30U/360")


class Migration(migrations.Migration):
    dependencies = [
        ("books", "0002_own_ccp"),
        ("collateral", "0004_proceeds_as_paid"),
    ]

    operations = [
        migrations.AddField(
            model_name="security",
            name="calendar",
            field=models.CharField(
                blank=True,
                db_default="",
                default="",
                help_text="For its ex-dividend days, such as XLON, if not its currency's home "
                "market.",
                max_length=64,
            ),
        ),
        migrations.AddField(
            model_name="security",
            name="end_of_month",
            field=models.BooleanField(
                blank=True,
                help_text="No, if it matures at a month's end but its coupons keep that day of "
                "the month.",
                null=True,
            ),
        ),
        migrations.AlterField(
            model_name="country",
            name="fitch",
            field=models.CharField(blank=True, choices=LONG, max_length=4),
        ),
        migrations.AlterField(
            model_name="country",
            name="moodys",
            field=models.CharField(blank=True, choices=LONG, max_length=4),
        ),
        migrations.AlterField(
            model_name="country",
            name="sp",
            field=models.CharField(blank=True, choices=LONG, max_length=4),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="fitch",
            field=models.CharField(blank=True, choices=LONG, max_length=4),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="fitch_short",
            field=models.CharField(blank=True, choices=SHORT, max_length=4),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="issuer_group",
            field=models.CharField(
                blank=True,
                choices=GROUPS,
                help_text="The ECB's group. Without it, bonds are valued as IG2 and marked as "
                "unchecked.",
                max_length=4,
            ),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="moodys",
            field=models.CharField(blank=True, choices=LONG, max_length=4),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="moodys_short",
            field=models.CharField(blank=True, choices=SHORT, max_length=4),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="sp",
            field=models.CharField(blank=True, choices=LONG, max_length=4),
        ),
        migrations.AlterField(
            model_name="issuer",
            name="sp_short",
            field=models.CharField(blank=True, choices=SHORT, max_length=4),
        ),
        migrations.AlterField(
            model_name="security",
            name="daily_volume",
            field=dmp.store.fields.ExactField(
                blank=True,
                help_text="Serves until daily volumes are imported for this bond.",
                null=True,
            ),
        ),
        migrations.AlterField(
            model_name="security",
            name="day_count",
            field=models.CharField(choices=DAY_COUNTS, default="ACT/ACT", max_length=7),
        ),
        migrations.CreateModel(
            name="BondReport",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("date", models.DateField()),
                ("rulebook", models.CharField(max_length=64)),
                ("made_at", models.DateTimeField()),
                ("left_out", models.PositiveIntegerField()),
                (
                    "book",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="bond_reports",
                        to="books.book",
                    ),
                ),
            ],
            options={
                "ordering": ["-date"],
                "unique_together": {("book", "date")},
            },
        ),
        migrations.CreateModel(
            name="BondReportLine",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("isin", models.CharField(max_length=12)),
                ("issuer", models.CharField(max_length=200)),
                ("currency", models.CharField(max_length=3)),
                ("maturity", models.DateField()),
                ("coupon", dmp.store.fields.ExactField()),
                ("clean_price", dmp.store.fields.ExactField()),
                ("is_model_price", models.BooleanField()),
                ("price_date", models.DateField()),
                ("price_age", models.PositiveIntegerField()),
                ("accrued", dmp.store.fields.ExactField()),
                ("bond_yield", dmp.store.fields.ExactField()),
                ("modified_duration", dmp.store.fields.ExactField()),
                ("yield_shift", dmp.store.fields.ExactField(null=True)),
                ("age_factor", dmp.store.fields.ExactField(null=True)),
                ("price_haircut", dmp.store.fields.ExactField(null=True)),
                ("currency_haircut", dmp.store.fields.ExactField(null=True)),
                ("haircut", dmp.store.fields.ExactField(null=True)),
                ("reasons", models.TextField()),
                (
                    "report",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="lines",
                        to="collateral.bondreport",
                    ),
                ),
            ],
            options={
                "ordering": ["isin"],
                "unique_together": {("report", "isin")},
            },
        ),
        migrations.CreateModel(
            name="SecurityVolume",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("date", models.DateField()),
                ("volume", dmp.store.fields.ExactField()),
                (
                    "security",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="volumes",
                        to="collateral.security",
                    ),
                ),
            ],
            options={
                "unique_together": {("security", "date")},
            },
        ),
    ]
