"""Booking the waterfall, and the money that moves afterwards."""

from dataclasses import dataclass

from tests.accountant import checks
from tests.accountant.desk import API, links_in, minor_of
from tests.accountant.model import auctions
from tests.accountant.play import NotNow


@dataclass(eq=False)
class Payment:
    default: object
    member: str
    kind: str
    minor: int
    url: str


def book(play, default, at_once=False):
    def booked(answer):
        fund = play.ccp.fund
        if default in fund.bookings:
            play.reach("booked again")
        elif set(fund.earlier(default)) - set(fund.bookings):
            play.reach("later default booked first")
        fund.book(default)
        standing = checks.booking(play, default)
        if fund.rules.is_modelled:
            checks.layer_sizes(play, default, standing)

    run = play.desk.post(f"{play.urls[default]}waterfall/runs/")["url"]
    play.work_off()
    play.ask(f"{run}book/", booked, at_once)


def recover(play, default):
    amount = play.amount(1, play.pick([200_000, 3_000_000]))

    def recovered(answer):
        play.ccp.fund.recover(default, play.money.minor(amount))
        play.recoveries[amount] = default

    play.ask(f"{play.urls[default]}recoveries/", recovered, amount=amount, reason="Dividend")


def reverse_recovery(play, amount):
    def reversed_(answer):
        play.ccp.fund.reverse_recovery(play.recoveries.pop(amount), play.money.minor(amount))
        play.reach("recovery reversed")

    listed = afterwards(play, play.recoveries[amount])["payments"]["results"]
    url = play.pick(
        url
        for r in listed
        if minor_of(r["amount"]) == play.money.minor(amount)
        for url in links_in(r)
    )
    play.ask(url, reversed_, reason="It bounced")


def add_cash_item(play, default):
    amount = play.amount(1, 5_000_000)
    entry = {"kind": "available", "amount": amount, "note": "Securities settle"}
    item = play.desk.post(f"{play.urls[default]}cash/items/", **entry)
    play.cash_items[item.get("id", amount)] = default, play.money.minor(amount)
    checks.cash_items(play, default)


def reverse_cash_item(play, id):
    def reversed_(answer):
        checks.cash_items(play, play.cash_items.pop(id)[0])
        play.reach("cash item reversed")

    play.ask(f"{API}/cash-items/{id}/reverse/", reversed_, reason="They failed to settle")


def afterwards(play, default):
    return play.desk.get(f"{play.urls[default]}afterwards/")


def calls_owed(page):
    return [
        (row, url)
        for row in page["calls"]["results"]
        for url in links_in(row["action"])
        if url.startswith(f"{API}/calls/") and url.endswith("/payments/")
    ]


def pay(play, default, call, url, share=1):
    if play.ccp.fund.is_provisional(default):
        raise NotNow
    paid = max(int((minor_of(call["amount"]) - minor_of(call["paid"])) * share), 1)
    answer = play.desk.post(url, amount=play.money.major(paid))
    url = f"{API}/payments/{answer.get('id')}/"
    play.payments.append(payment := Payment(default, call["member"], call["kind"], paid, url))
    if payment.kind == "replenishment":
        play.ccp.fund.replenished[payment.member] += paid
    if payment.kind == "assessment":
        play.ccp.fund.pay_assessment(default, payment.member, paid)
    play.reach(f"{payment.kind} paid")


def reverse_payment(play, payment):
    def reversed_(answer):
        play.payments.remove(payment)
        if payment.kind == "replenishment":
            play.ccp.fund.replenished[payment.member] -= payment.minor
        if payment.kind == "assessment":
            play.ccp.fund.pay_assessment(payment.default, payment.member, -payment.minor)
        play.reach("payment reversed")

    play.ask(f"{payment.url}reverse/", reversed_, reason="Another firm's money")


def return_unused_assessments(play, default):
    play.desk.post(f"{play.urls[default]}assessments/return/")
    play.ccp.fund.return_unused_assessments(default)


def invoices_owed(page):
    return [
        (row, url)
        for row in page["invoices"]["results"]
        for url in links_in(row)
        if url.endswith("/paid/")
    ]


def collect(play, default, invoice, url):
    """A claim, once collected, is a recovery."""
    play.desk.post(url)
    if "claim" in invoice["invoice"].lower():
        claims = [
            amount
            for lot in default.lots
            for member, (kind, amount) in auctions.penalties(lot).items()
            if kind == "claim" and amount == minor_of(invoice["amount"])
        ]
        assert claims, f"The model knows of no such claim: {invoice}."
        play.ccp.fund.recover(default, claims[0])
        play.reach("claim collected")
