"""Several lots as one batch, through the pages and the API."""

import re
from collections import Counter
from decimal import Decimal

import pytest
from django.utils import timezone

from auctions.models import Auction, Batch, FailedBid, KeptUnitRisk, Submission
from auctions.services import outages, unit_risk
from dmp.approvals.models import Approval
from dmp.cases.models import Trade
from dmp.jobs.failures import BID_STEP, Failure
from dmp.members.models import Appointment
from dmp.notices.models import Mail
from drills.world.feed import feed
from drills.world.markets import swap_row
from tests.auctions.other_rules import evidence_faults
from tests.dmp.test_imports import upload
from tests.pages import Browser
from tests.world import Api, add_business, add_user, rows, set_prices, work_off

RATES = {"USD": 1.25, "GBP": 0.8, "CHF": 1, "JPY": 160, "SEK": 11, "NOK": 12, "DKK": 7.5, "PLN": 4}


def hold_swaps(book, staff, *currencies):
    """Two in each currency, which have lost 50,000 each."""
    rates = f"Date,{','.join(RATES)}\n{book.today()},{','.join(map(str, RATES.values()))}\n"
    upload(staff, "fx_rates", rates.encode())
    ids = {f"{currency}{n}": currency for currency in currencies for n in (1, 2)}
    for currency in currencies:
        add_business(book, "PFI01", currency)
    swaps = (swap_row(id, currency, book.today(), 3650, 1e8) for id, currency in ids.items())
    feed(book, "swaps", ({"member": "XEN"} | each for each in swaps))
    set_prices(book, dict.fromkeys(ids, (0, -50_000)))


def steps(default):
    found = (row["step"] for row in default.staff.table(default.case, "what_to_do_next"))
    return [(each["text"], each["url"].removeprefix("/api/v1")) for each in found]


def step(default, words):
    [url] = [url for text, url in steps(default) if words in text]
    return url


def mails(name):
    own = Mail.objects.filter(to__username=name, subject__regex="Batch|uction").order_by("pk")
    return [subject.partition(":")[0] for subject in own.values_list("subject", flat=True)]


def invitation(lot, firm):
    return lot.invitations.get(firm__code=firm)


def send(name, bids, status=200, **more):
    """By lot. Each line is for the units given, at that premium to the guide value."""
    own = {lot: invitation(lot, name.upper()[:3]) for lot in bids}
    body = [
        {"invitation": str(own[lot].pk), "lines": [line(lot, *each) for each in lines]}
        for lot, lines in bids.items()
    ]
    return Api(name).post(next(iter(own.values())), "batch/bids/", status, bids=body, **more)


def line(lot, units, premium):
    ask = {"ask": str(lot.guide + premium)} if lot.is_two_sided else {}
    return {"units": units, "bid": str(lot.guide - premium), **ask}


def drafted(default, **terms):
    terms = {"units_1": 10, "max_spread_1": 50_000, "reserve_1": None} | terms
    default.staff.post(default.case, "batches/", closes_at=default.clock.later(hours=1), **terms)
    batch = Batch.objects.last()
    return batch, list(batch.lots.all())


def states(batch):
    return list(batch.lots.values_list("state", flat=True))


class Desk:
    """Staff's pages, counting every form that is sent, a refused one too."""

    def __init__(self):
        self.manager, self.approver, self.sent = Browser("manager"), Browser("approver"), []

    def do(self, url, who=None, **changes):
        form = (who or self.manager).form(url)
        self.sent.append(url)
        answer = form.client.post(url, form.filled | changes)
        if tick := re.search(r'name="accept_doubts" value="(\w+)"', answer.text):
            return self.do(url, who, **changes, accept_doubts=tick[1])
        assert answer.status_code == 302, re.findall(r"(?:alert|errorlist).*", answer.text)
        return answer["Location"]

    def approved(self, url, **changes):
        return self.do(f"{self.do(url, **changes)}approve/", self.approver)


@pytest.mark.long
def test_ten_lots_go_from_declaration_to_booking_in_twenty_submissions(book, staff, default):
    hold_swaps(book, staff, "EUR", *RATES)
    desk = Desk()
    default.case = desk.approved(
        "/books/live/defaults/", member="XEN", grounds="Unpaid", regulator_notice="Told"
    )
    url = desk.do(step(default, "as one batch"), closes_at=default.clock.later(hours=1))
    assert step(default, "Review and open 10 lots") == url
    desk.approved(f"{url}open/")
    batch = Batch.objects.get()
    listed, *swaps = batch.lots.all()
    assert {lot.currency for lot in swaps} == {"EUR", *RATES}

    # COB never bids, so that there are fines to invoice.
    for name, premium in (("ash", 100), ("bay", 200)):
        send(name, {lot: [(lot.units, premium)] for lot in (listed, *swaps)}, confirm=True)
    default.close()
    desk.approved(step(default, "Review and award 10 lots") + "award/")
    assert states(batch) == ["awarded"] * 10
    desk.do(step(default, "what the auctions left of PEQ01"), amount=0, reference="On exchange")
    desk.do(step(default, "Close out 2 groups together"))
    assert step(default, "Invoice the penalties in PFI01")
    desk.do(f"{swaps[0].portfolio.get_absolute_url()}invoices/")
    run = desk.do(f"{default.case}waterfall/runs/")
    work_off(book)
    desk.approved(f"{run}book/")

    assert len(desk.sent) <= 20, desk.sent
    assert default.statement("ash")["lost"]
    assert staff.get(default.case, "trades/")["open_positions"] == 0
    decided = Approval.objects.filter(decided_by__username="approver", case_number__isnull=False)
    assert {"open_batch", "award_batch", "book_waterfall"} <= {each.kind for each in decided}
    assert mails("cob") == ["Invitation", "Closed", "Result", "Invoices"]
    assert evidence_faults(default) == []
    assert Counter(Trade.objects.values_list("kind", flat=True))["auction"] == 10


@pytest.fixture
def three(book, staff, default):
    """A batch in draft: the futures, and swaps in two currencies."""
    hold_swaps(book, staff, "EUR", "USD")
    return drafted(default, reserve_2=None, reserve_3=-171_717)


def test_no_lots_risk_is_worked_out_once_the_opening_has_begun_to_write(staff, three, monkeypatch):
    work_out, seen = unit_risk.work_out, []

    def watched(auction):
        seen.append(Approval.objects.latest("pk").state)
        return work_out(auction)

    request = staff.post(three[0], "open/")
    monkeypatch.setattr(unit_risk, "work_out", watched)
    Api("approver").post(request, "approve/")
    assert (seen, KeptUnitRisk.objects.count()) == (["pending"] * 3, 3)


def test_a_set_up_is_for_all_lots_or_none(book, staff, default):
    hold_swaps(book, staff, "EUR", "USD")
    url = step(default, "PEQ01, PFI01 together")
    form = Browser("manager").form(url)
    assert 'name="accept_doubts"' in form.submit(409, units_1=7).text
    refused = form.submit(400, units_1=20_000, max_spread_1=5, reserve_1="")
    assert "No position is large enough" in refused.text
    assert "future" in staff.refused(url, status=400, closes_at=default.clock.later(hours=-1))

    # A lot is sold elsewhere while the form is open, so the lots' numbers shift.
    euros = default.draft("PFI01", format="single_unit", cluster="EUR")
    assert "positions have changed" in form.submit(409, max_spread_1=5).text
    assert (Auction.objects.count(), Batch.objects.count()) == (1, 0)

    staff.post(euros, "cancel/", reason="In the batch instead")
    form.submit(max_spread_1=5, include_2="")
    assert [lot.currency for lot in Batch.objects.get().lots.all()] == ["EUR", "USD"]


def test_a_bidder_sees_and_bids_for_its_own_lots_on_one_page(book, staff, default, three):
    batch, (listed, euros, dollars) = three
    add_user("ash-swaps", firm="ASH", group="PFI01")
    Api("ash").get(batch.bidders_url, status=404)
    asked = staff.post(batch, "open/")
    shown = staff.second.get(asked)
    assert Decimal(shown["lots"]["results"][2]["reserve"]["amount"]) == -171_717
    assert sum("(Ash Example) must bid" in each for each in shown["what_this_does"]) == 3
    assert "171" not in re.sub(r"seal \w+", "", str(Approval.objects.first().preview))
    assert "second person" in staff.refused(asked, "approve/", 403)
    staff.second.post(asked, "approve/")

    def seen(name):
        return [row["lot"]["text"] for row in Api(name).table(batch.bidders_url, "open_lots")]

    assert seen("ash") == [str(listed), str(euros), str(dollars)]
    assert seen("ash-swaps") == [str(euros), str(dollars)]
    add_user("ash-bonds", firm="ASH", group="PBN01")
    Api("ash-bonds").get(batch.bidders_url, status=404)
    Api("ash").get(batch, status=403)

    ash = Browser("ash")
    form = ash.form(invitation(euros, "ASH").get_absolute_url(), "batch/enter/")
    typed = {"lot1_units_1": 4, "lot1_bid_1": -313, "lot1_ask_1": 313, "lot2_bid_1": -131_337}
    assert "needs a bid" in form.submit(400, **typed, lot1_units_2=1).text
    review = form.then(form.submit(200, **typed, lot3_bid_1=-127_182))
    staff.post(dollars, "cancel/", reason="Wrong curve")
    again = review.then(review.submit(200))
    assert "is left out. This auction was cancelled" in again.page.text
    assert not Submission.objects.exists()
    for _ in range(2):
        again.submit()
    assert sorted(Submission.objects.values_list("auction__number", flat=True)) == [1, 2]

    # Only what changed is sent again, so the other bid keeps its time.
    form = ash.form(invitation(euros, "ASH").get_absolute_url(), "batch/enter/")
    form.then(form.submit(200, lot1_units_1=8)).submit()
    assert (listed.submissions.count(), euros.submissions.count()) == (2, 1)
    for reader, url in ((staff, batch), (Api("bay"), batch.bidders_url)):
        assert not re.search("131,?337", reader.fetch(url).text)
    turnout = {row["firm"]: row["lots_bid_for"] for row in staff.table(batch, "participants")}
    assert (turnout["ASH"], turnout["BAY"]) == (2, 0)

    # One bad lot, or another firm's invitation, and no bid is taken.
    bad = send("bay", {listed: [(1, 5)], euros: [(2, 5)]}, 400)
    assert str(euros) in bad["detail"]
    others = [{"invitation": str(invitation(euros, "ASH").pk), "lines": []}]
    Api("bay").refused(invitation(euros, "BAY"), "batch/bids/", 400, bids=others)
    assert Submission.objects.count() == 3

    # A request that the platform failed may have held a bid for any lot.
    own = invitation(listed, "BAY")
    assert BID_STEP.search(f"{own.get_absolute_url()}batch/bids/")[1] == str(own.pk)
    outages.keep([Failure(own.pk, timezone.now(), timezone.now())])
    assert FailedBid.objects.filter(invitation=invitation(euros, "BAY")).exists()


def test_the_lines_of_every_lot_outlive_the_sign_in(staff, three):
    batch, lots = three
    staff.approved(batch, "open/")
    ash = Browser("ash")
    form = ash.form(invitation(lots[1], "ASH").get_absolute_url(), "batch/enter/")
    review = form.then(form.submit(200, lot2_bid_1="-131.337", lot3_bid_1=-7, decimal=","))
    ash.client.logout()
    address = review.submit().url.partition("next=")[2]
    ash.client.force_login(add_user("ash"), "django.contrib.auth.backends.ModelBackend")
    again = ash.form(address).filled
    assert (again["lot2_bid_1"], again["lot3_bid_1"]) == (["-131,337.00"], ["-7"])
    assert not Submission.objects.exists()


def test_each_event_is_one_mail_and_a_colleague_approves_all_bids(book, staff, default, three):
    batch, lots = three
    feed(book, "members", rows("code name type", ("AGT", "Agent Example", "general")))
    add_user("agent", firm="AGT")
    Appointment.objects.create(
        member=book.members.get(code="COB"),
        firm=book.members.get(code="AGT"),
        kind=Appointment.AGENTS[0],
        group=lots[1].portfolio.group,
        signed_on=book.today(),
    )
    staff.approved(batch, "open/")
    told = Mail.objects.get(to__username="agent", subject="Invitation: Batch 1 for COB").text
    assert [str(lot) in told for lot in lots] == [False, True, True]
    assert "A sealed reserve price may apply" in told

    book.members.filter(code="BAY").update(bids_need_approval=True)
    add_user("bay2", firm="BAY")
    sent = send("bay", {lot: [(1, 5)] for lot in lots})
    assert "must approve 3 bids" in sent["message"]
    assert mails("bay2") == ["Approval needed"]
    url = invitation(lots[0], "BAY").get_absolute_url() + "batch/approve/"
    assert Browser("bay").client.get(url).status_code == 409
    Browser("bay2").form(url).submit()
    assert Submission.objects.filter(user__username="bay").count() == 3

    staff.post(batch, "notices/", text="Use the noon curve.")
    for page in (batch.bidders_url, invitation(lots[1], "COB")):
        assert str(Api("cob").get(page)["notes"]).count("noon curve") == 1
    default.clock.skip(minutes=55)
    work_off(book)
    staff.post(batch, "extend/", closes_at=default.clock.later(hours=1), reason="Late files")
    staff.post(batch, "cancel/", reason="A buyer for the firm was found")
    assert mails("cob") == ["Invitation", "Notice", "Reminder", "Extended", "Cancelled"]
    assert step(default, "as one batch")


@pytest.mark.long
def test_lots_go_on_while_one_is_extended_cut_or_unsold(book, staff, default, three):
    batch, (listed, euros, dollars) = three
    stale = staff.post(batch, "open/")
    staff.post(dollars, "mid/", mid=-100_500)
    assert "facts have changed" in staff.second.refused(stale, "approve/")
    assert states(batch) == ["draft"] * 3
    staff.second.post(stale, "reject/", reason="Stale")
    staff.approved(batch, "open/")
    staff.post(euros, "extend/", closes_at=default.clock.later(hours=2), reason="Late file")
    send("ash", {listed: [(8, 100), (2, 24_000)], euros: [(1, 9)], dollars: [(1, 90_000)]})
    default.close()
    assert states(batch) == ["closed", "open", "closed"]
    assert mails("ash") == ["Invitation", "Extended", "Closed"]
    assert not [text for text, _ in steps(default) if "Watch" in text]

    form = Browser("manager").form(step(default, "Review and award 2 lots"), "award/")
    assert "Nothing was sold" in form.page.text
    assert "Say why" in form.submit(400, lot_1="set_aside").text
    asked = form.submit(lot_1="units:8")["Location"]
    said = " ".join(staff.second.get(asked)["what_this_does"])
    assert "Sold: 8 of 10 units" in said
    assert f"Not decided here: {euros}" in said
    assert staff.second.table(asked, "cut_offs_1")[1]["choice"] == "Chosen"
    staff.second.post(asked, "approve/")
    assert states(batch) == ["awarded", "open", "failed"]
    results = Api("ash").table(batch.bidders_url, "lots_that_have_ended")
    assert [row["result"] for row in results] == ["Won 8 units", "No trade"]

    url = step(default, "what 2 lots of Batch 1 left")
    # Only the listed lot was two-way and had winners.
    assert Browser("manager").form(url).page.text.count("now know the direction") == 1
    staff.post(url, closes_at=default.clock.later(hours=1))
    rests = [(lot.lot, lot.units, lot.is_last_look) for lot in Batch.objects.last().lots.all()]
    assert rests == [(listed.lot, 2, False), (dollars.lot, 1, True)]
    assert "No lot" in staff.refused(url, closes_at=default.clock.later(hours=1))

    # The last lot is an ordinary auction, and is awarded as one.
    default.close()
    stale = staff.post(batch, "award/")
    staff.approved(euros, "award/")
    assert "is awarded, not awaiting" in staff.second.refused(stale, "approve/")


def test_groups_close_together_or_not_at_all(book, staff, default):
    hold_swaps(book, staff, "EUR")
    batch, lots = drafted(default, reserve_2=None)
    staff.approved(batch, "open/")
    send("ash", {lot: [(lot.units, 100)] for lot in lots})
    default.award(batch)
    both = {"groups": ["PEQ01", "PFI01"]}
    assert "PEQ01: 1 position is still open" in staff.refused(default.case, "close-groups/", **both)
    assert not batch.case.groups.exclude(closed_at=None).exists()
    default.sell_rest()
    staff.post(step(default, "Close out 2 groups"))
    assert not batch.case.groups.filter(closed_at=None).exists()
    assert "already closed" in staff.refused(default.case, "close-groups/", **both)
