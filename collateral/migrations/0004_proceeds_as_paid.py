import re
from decimal import Decimal

from django.db import migrations

PAID = re.compile(r" for ([A-Z]{3}) ([\d,]+(?:\.\d+)?): ")


def fill(apps, editor):
    """Release 0.1.0 kept the currency of a sale only in its entry in the audit log."""
    sales = apps.get_model("collateral", "CollateralSale").objects
    events = apps.get_model("audit", "Event").objects.filter(action="collateral.sold")
    sales.update(predates_ladder=True)
    for book in events.order_by().values_list("book", flat=True).distinct():
        own = sales.filter(holding__account__member__book=book, reverses=None).order_by("pk")
        texts = events.filter(book=book).order_by("pk").values_list("text", flat=True)
        for sale, text in zip(own, texts):
            if (paid := PAID.search(text)) and text.endswith(sale.reference):
                sale.currency, sale.received = paid[1], Decimal(paid[2].replace(",", ""))
                sale.save(update_fields=["currency", "received"])


class Migration(migrations.Migration):
    dependencies = [("audit", "0001_initial"), ("collateral", "0003_days_and_proceeds")]

    operations = [migrations.RunPython(fill, migrations.RunPython.noop)]
