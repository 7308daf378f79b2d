from django.db import migrations

from dmp.store.triggers import append_only


class Migration(migrations.Migration):
    dependencies = [("reports", "0001_initial")]

    operations = [
        append_only(
            "reports_draft", "reports_report", "reports_regulatornotice", "reports_withdrawal"
        )
    ]
