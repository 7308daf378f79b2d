from django.db import migrations
from django.db.models import Q


def note_left_out(apps, editor):
    """0.1.0 noted only in the audit log whether a client joined before or after a unit was cut."""
    for auction in apps.get_model("auctions", "Auction").objects.select_related("portfolio"):
        portfolio = auction.portfolio
        events = apps.get_model("audit", "Event").objects.filter(case_number=portfolio.case_id)
        drafts = events.filter(action="auction.drafted", text__startswith=f"{auction.title}: ")
        if (cut := drafts.order_by("pk").first()) is None:
            continue
        later = events.filter(action="porting.ended", pk__gt=cut.pk)
        left_out = [
            each
            for each in portfolio.case.accounts.select_related("account")
            if each.status == "awaiting"
            or later.filter(text__startswith=f"{each.account.label} will be liquidated").exists()
        ]
        auction.left_out.set(left_out)
        its_own = Q(reference=auction.title) | Q(reference__startswith=f"{auction.title}, ")
        for trade in portfolio.trades.filter(its_own):
            trade.left_out.set(left_out)


class Migration(migrations.Migration):
    dependencies = [("auctions", "0006_accounts_left_out"), ("audit", "0001_initial")]

    operations = [migrations.RunPython(note_left_out, migrations.RunPython.noop)]
