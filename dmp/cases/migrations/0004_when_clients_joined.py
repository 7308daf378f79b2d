"""0.1.0 noted only in the audit log when a client account joined the liquidation."""

from itertools import groupby

from django.db import migrations

BOOKS_TRADES = (
    "trade.recorded",
    "hedge.executed",
    "expense.added",
    "auction.awarded",
    "auction.taken_up",
    "tear_up.done",
)
BOOKED_TOGETHER = ("auction", "hedge", "tear_up")


def last_trade_before(event, events, trades):
    earlier = [trade.pk for trade in trades if trade.at < event.at]
    # A drill's clock can stand still. Then the order of the log decides.
    steps = events.filter(at=event.at, pk__lt=event.pk, action__in=BOOKS_TRADES).count()
    tied = groupby(
        (trade for trade in trades if trade.at == event.at),
        lambda trade: trade.reference if trade.kind in BOOKED_TOGETHER else trade.pk,
    )
    earlier += [max(trade.pk for trade in step) for _, step in tied][:steps]
    return max(earlier, default=0)


def note_when_joined(apps, editor):
    clients = apps.get_model("cases", "CaseAccount").objects.filter(status="liquidating")
    for client in clients.select_related("account"):
        events = apps.get_model("audit", "Event").objects.filter(case_number=client.case_id)
        words = f"{client.account.label} will be liquidated"
        if event := events.filter(action="porting.ended", text__startswith=words).first():
            trades = apps.get_model("cases", "Trade").objects.filter(portfolio__case=client.case_id)
            client.joined_after_trade = last_trade_before(event, events, trades.order_by("pk"))
            client.save()


class Migration(migrations.Migration):
    dependencies = [("cases", "0003_reversals"), ("audit", "0001_initial")]

    operations = [migrations.RunPython(note_when_joined, migrations.RunPython.noop)]
