from django.db import migrations


def mark(apps, editor):
    """Release 0.1.0 asked staff to enter cash collateral by hand."""
    apps.get_model("risk", "CashItem").objects.update(may_be_collateral=True)


class Migration(migrations.Migration):
    dependencies = [("risk", "0003_cash_item_reversals")]

    operations = [migrations.RunPython(mark, migrations.RunPython.noop)]
