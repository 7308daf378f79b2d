from django.db import migrations

from dmp.store.triggers import append_only


class Migration(migrations.Migration):
    dependencies = [("cases", "0001_initial")]

    operations = [append_only("cases_trade", "cases_positiontransfer", "cases_cashflow", "cases_calculationrun")]
