from django.db import migrations

from dmp.store.triggers import append_only


class Migration(migrations.Migration):
    dependencies = [("ledger", "0001_initial")]

    operations = [append_only("ledger_posting", "ledger_transfer")]
