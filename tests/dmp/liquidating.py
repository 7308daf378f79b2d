"""Steps of a liquidation, for the tests of who bears a loss and of corrections."""

from decimal import Decimal

from dmp.cases.calculations import CALCULATIONS
from dmp.cases.models import Case, Position, Trade
from dmp.cases.services.losses import close_out_document
from dmp.cases.services.positions import Leg, book_trade
from dmp.core.money import Money
from drills.world.feed import feed
from tests import markets
from tests.world import FUTURE, hold_futures, rows


def price(book, value, day=None, instrument=FUTURE):
    feed(book, "prices", rows("instrument date price", (instrument, day or book.today(), value)))


def with_client(default, house=10_000, client=1_000):
    """Settled at 5,000. The house has a margin of 2,000,000 and the client one of 80,000."""
    book = default.book
    markets.add_clients(book)
    hold_futures(book, {"XEN/HOUSE": house, "XEN/K": client, "XEN/O": 0})
    waiting = default.staff.table(default.case, "client_accounts", "porting/")
    price(book, 5000, Case.objects.get().settled_on)
    return waiting[0]["account"]


def trade(book, quantity, mark, premium=0, kind="sale", to=None, priced=True):
    """Prices the future at the mark, and trades it there, whatever an auction would require."""
    if priced:
        price(book, mark)
    leg = Leg(book.instruments.get(code=FUTURE).pk, quantity, Decimal(mark))
    made = book_trade(
        Case.objects.get(member__code="XEN").groups.get(group__code="PEQ01"),
        Trade.Kind(kind),
        [leg],
        Money.exact(-premium, "EUR"),
        counterparty=to and book.members.get(code=to).trading_account(),
        reference="On exchange",
    )
    return f"/trades/{made.pk}/"


def account_losses():
    result = CALCULATIONS["close_out"](close_out_document(Case.objects.get()))
    losses = {id: Decimal(own["loss"]) for id, own in result["accounts"].items()}
    return {id: loss for id, loss in losses.items() if loss}


def held(label, code=FUTURE):
    return Position.objects.get(account__label=label, instrument__code=code).quantity


def steps(default):
    return [row["step"]["text"] for row in default.staff.table(default.case, "what_to_do_next")]
