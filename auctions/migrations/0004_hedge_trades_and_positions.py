from django.db import migrations, models


def link_trades(apps, schema_editor):
    """A hedge was marked as executed straight after its trades were booked."""
    executed = apps.get_model("auctions", "HedgePlan").objects.exclude(executed_at=None)
    hedges = apps.get_model("cases", "Trade").objects.filter(kind="hedge", hedge_plans=None)
    for plan in executed.order_by("executed_at", "pk"):
        own = hedges.filter(portfolio=plan.portfolio_id, cluster=plan.cluster)
        plan.trades.add(*own.filter(at__lte=plan.executed_at))


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0003_bids_apart_and_direct_clients"),
        ("cases", "0004_when_clients_joined"),
    ]

    operations = [
        migrations.AddField(
            model_name="hedgeplan",
            name="positions_digest",
            field=models.CharField(blank=True, max_length=64),
        ),
        migrations.AddField(
            model_name="hedgeplan",
            name="trades",
            field=models.ManyToManyField(related_name="hedge_plans", to="cases.trade"),
        ),
        migrations.RunPython(link_trades, migrations.RunPython.noop),
    ]
