from collections import Counter
from decimal import Decimal

import django.db.models.deletion
from django.db import migrations, models

from dmp.core.money import Money

# By format. The other formats book trades of the kind "auction".
KINDS = {"hedge": "hedge", "sale": "sale", "cash_market": "cash_market"}


def _reference(auction):
    again = ", last look" if auction.is_last_look else f", round {auction.round}"
    return auction.title + (again if auction.round > 1 else "")


def _awarded(auction, unlinked):
    """Staff may have typed the title on a trade of their own, so each must be a winner's."""
    winners = [own for own in auction.calculation.result["participants"].values() if own["won"]]
    due = Counter(Money.rounded(Decimal(own["pays"]), auction.currency).minor for own in winners)
    for trade in unlinked.filter(kind=KINDS.get(auction.format, "auction")):
        if due[trade.minor]:
            due[trade.minor] -= 1
            yield trade


def _taken_up(auction, unlinked):
    firms = auction.invitations.filter(taken_up__gt=0).values("firm")
    theirs = models.Q(counterparty__member__in=firms) | models.Q(counterparty__client__in=firms)
    return unlinked.filter(theirs, kind="take_up", at__gte=auction.closes_at)


def link_trades(apps, editor):
    """Until now a trade named its auction only by its title, which two last looks share. The
    later round chooses first, so a take-up goes to the last one that had ended."""
    links = apps.get_model("auctions", "AuctionTrade").objects
    ended = apps.get_model("auctions", "Auction").objects.filter(state__in=["awarded", "failed"])
    for auction in ended.exclude(calculation=None).order_by("-number"):
        named = auction.portfolio.trades.filter(reference=_reference(auction))
        unlinked = named.exclude(pk__in=links.values("trade")).order_by("pk")
        won = _awarded(auction, unlinked) if auction.state == "awarded" else ()
        for trade in [*won, *_taken_up(auction, unlinked)]:
            links.create(trade=trade, auction=auction)


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0007_earlier_accounts_left_out"),
        ("cases", "0006_trades_of_one_unit"),
    ]

    operations = [
        migrations.CreateModel(
            name="AuctionTrade",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "auction",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="auctions.auction",
                    ),
                ),
                (
                    "trade",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="cases.trade",
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="auction",
            name="trades",
            field=models.ManyToManyField(
                related_name="auctions", through="auctions.AuctionTrade", to="cases.trade"
            ),
        ),
        migrations.RunPython(link_trades, migrations.RunPython.noop),
    ]
