"""What a bidder does is answered while staff's long step is still under way."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from threading import Event

import pytest
from django.db import connection, transaction
from django.test import Client
from django.test.client import ClientHandler
from django_otp.oath import totp
from django_otp.plugins.otp_totp.models import TOTPDevice

from auctions.models import Submission
from auctions.services import chain
from dmp.books.services import writing
from dmp.cases.models import PendingTransfer, Position
from dmp.cases.services import transfers
from dmp.config.lanes import LANES, lane_for, method_of
from dmp.events.services import delivery
from dmp.files import services as files
from dmp.jobs.drain import SLOTS
from dmp.store.locks import serving_bidder
from dmp.store.staging import Staged
from dmp.web.doors import doors
from tests.dmp.mixed_book import award_to_two
from tests.flows import ladder
from tests.pages import Form
from tests.processes import wait_for
from tests.v2 import V2
from tests.world import PASSWORD, Api, add_user
from waterfall.models import StressResult
from waterfall.services import stress_rows

pytestmark = pytest.mark.usefixtures("really_committed")
PATIENCE = 60
on_sqlite = pytest.mark.skipif(connection.vendor != "sqlite", reason="SQLite's own locks")


@pytest.fixture(autouse=True)
def lanes_used(monkeypatch):
    """Serves the test client's requests as their lanes would."""
    used, respond = [], ClientHandler.get_response

    def in_lane(handler, request):
        used.append(lane := lane_for(request.method, request.path))
        with lane.serving():
            return respond(handler, request)

    monkeypatch.setattr(ClientHandler, "get_response", in_lane)
    return used


@contextmanager
def beside(work):
    def run():
        try:
            return work()
        finally:
            connection.close()

    with ThreadPoolExecutor(1) as pool:
        yield (running := pool.submit(run))
        running.result()


@contextmanager
def paused(work):
    """Runs the block where `work` calls its argument, and fails if it had to give up waiting."""
    reached, carry_on = Event(), Event()

    def pause():
        reached.set()
        assert carry_on.wait(PATIENCE), "the block waited for the paused work"

    with beside(lambda: work(pause)) as running:
        wait_for(lambda: reached.is_set() or running.done())
        try:
            assert reached.is_set(), running.result()
            yield
        finally:
            carry_on.set()


def send(client, url, status=302, **values):
    return Form(client, url, client.get(url)).send(status, **values)


def sign_in(name):
    send(client := Client(), "/sign-in/", username=name, password=PASSWORD)
    return client


def bid_through_v2(alone, enterer, approver):
    def invitation(program):
        [found] = program.rows("books/live/invitations/")
        return f"invitations/{found['id']}/"

    own, lines = invitation(alone), ladder((10, -1, 1))
    for tail in ("", "unit/", "unit/file/"):
        alone.fetch(own + tail, **({"export": "csv"} if "file" in tail else {}))
    alone.post(f"{own}questions/", key="asked", text="Which expiry?")
    alone.post(f"{own}bids/", key="sent", lines=lines, checked=True)
    alone.get(f"{own}receipt/")
    alone.post(f"{own}withdraw/")
    for step in ("discard", "approve"):
        sent = enterer.post(f"{invitation(enterer)}bids/", lines=lines, checked=True)
        approver.post(f"invitations/pending/{sent['pending']['id']}/{step}/", key=step)
    assert alone.rows("books/live/events/", type="bid.received")


def test_nothing_that_a_bidder_does_waits_for_the_books_lock(book, default, staff, lanes_used):
    default.open()
    add_user("bay2", firm="BAY")
    Api("bay-lead").post(book.members.get(code="BAY"), "confirm/", bids_need_approval=True)
    own, held = default.invitation("ash"), default.invitation("bay")
    page = own["url"].removeprefix("/api/v1")
    bay, colleague = Api("bay"), Api("bay2")
    programs = [V2(name) for name in ("cob", "bay", "bay2")]

    def long_step(pause):
        with writing(book):
            if connection.vendor == "postgresql":
                # The rows that a bid's foreign keys point to.
                for each in (book, *book.members.all(), *book.cases.all()):
                    each.save()
            pause()

    with paused(long_step):
        lanes_used.clear()
        client = sign_in("ash")
        client.get("/sign-in/set-up/")
        code = f"{totp(TOTPDevice.objects.get().bin_key):06}"
        shown = send(client, "/sign-in/set-up/", 200, code=code).text
        recovery = re.findall(r"<li>([a-z2-7]{8})</li>", shown)
        client = sign_in("ash")
        send(client, "/sign-in/verify/", code=recovery[0])
        send(client, "/account/recovery-codes/", 200, code=recovery[1])
        shown = send(client, "/account/tokens/", 200, name="desk", scope="bid", days=1).text
        ash = Api("ash", token=re.search(r"dmp_[\w-]{40,}", shown)[0])
        for url in ("/books/live/", page, f"{page}enter/", f"{page}unit/", f"{page}template/"):
            assert client.get(url).status_code == 200, url
        send(client, f"{page}questions/", text="Which expiry?")
        ash.post(own, "bids/", lines=ladder((10, -1, 1)))
        ash.fetch(own, "receipt/")
        ash.post(own, "withdraw/")
        colleague.post(bay.post(held, "bids/", lines=ladder((1, -1, 1))), "discard/")
        colleague.post(bay.post(held, "bids/", lines=ladder((2, -1, 1))), "approve/")
        keyed = staff.post(own, "telephone/", text="6;-1;1", approver="approver")
        staff.second.post(keyed, "approve/")
        bid_through_v2(*programs)
        send(client, f"/account/tokens/{add_user('ash').tokens.get(name='desk').pk}/revoke/")
    assert Submission.objects.count() == 7
    assert lane_for("POST", "/books/live/defaults/") not in lanes_used
    recorded = set(book.events.values_list("action", flat=True))
    assert {"auction.asked", "second_factor.enrolled", "token.issued", "token.revoked"} <= recorded


def test_a_winner_reads_its_positions_beside_a_step_that_found_them_pending(
    book, default, monkeypatch
):
    monkeypatch.setattr(transfers, "LEGS_AT_ONCE", 0)
    bay = V2("bay")
    award_to_two(default)

    def form_under_its_key(pause):
        with transaction.atomic(), writing(book):
            pause()
            transaction.set_rollback(True)

    with paused(form_under_its_key):
        assert not PendingTransfer.objects.exists()
        assert [each["quantity"] for each in bay.rows("books/live/trade-legs/")] == [4_000]
    assert Position.as_stored.get(account__label="BAY/HOUSE").quantity == 0


@pytest.mark.skipif(connection.vendor == "sqlite", reason="PostgreSQL's row locks")
def test_a_form_that_reads_positions_before_the_books_lock_cannot_deadlock(
    book, default, monkeypatch
):
    monkeypatch.setattr(transfers, "LEGS_AT_ONCE", 0)
    award_to_two(default)

    def form_under_its_key(pause):
        with transaction.atomic():
            Position.objects.count()
            pause()
            with writing(book):
                pass

    with paused(form_under_its_key), transaction.atomic():
        connection.cursor().execute("SET LOCAL lock_timeout = '5s'")
        with writing(book):
            assert Position.as_stored.get(account__label="BAY/HOUSE").quantity == 0


def test_no_step_of_staff_shares_a_bidders_lane():
    shared = {
        door.__name__
        for door in doors.values()
        if "member" not in door.who and lane_for("POST", f"/{door.route}").serving is serving_bidder
    }
    assert shared == {"KeyByTelephone"}


def test_no_bidder_queues_behind_a_large_file_or_an_evidence_pack():
    def lane(url):
        path, _, query = url.partition("?")
        scope = {"method": "GET", "headers": [], "query_string": query.encode()}
        return lane_for(method_of(scope), path)

    needed = ["/", "/books/live/", "/api/v2/books/live/events/", "/invitations/x/"]
    needed += ["/invitations/x/template/?export=csv", "/api/v2/books/live/invitations/"]
    units = ["/api/v1/invitations/x/unit/", "/api/v2/invitations/x/unit/file/?export=xlsx"]
    # A pack is audited, which takes the book's lock.
    others = ["/cases/1/evidence/pack/", "/api/v2/cases/1/evidence-pack/"]
    others += ["/api/v1/books/live/positions/?table=positions&export=xlsx"]
    assert not {*map(lane, needed)} & {*map(lane, units + others)}
    assert not {*map(lane, units)} & {*map(lane, others)}


@pytest.mark.skipif(connection.vendor == "sqlite", reason="PostgreSQL's pool")
def test_slow_work_cannot_take_every_connection(settings):
    quick = [lane_for("POST", path) for path in ("/invitations/x/bids/", "/invitations/x/enter/")]
    quick += [lane_for("GET", f"/{path}/") for path in ("health", "ready", "sign-in", "account")]
    slow = sum(each.threads._max_workers for each in LANES if each not in quick)
    # The heartbeat, the sweeper and the webhooks' queue each keep one.
    beside = settings.LONG_JOBS_AT_ONCE + 1 + delivery.MOST_CONNECTIONS + 3
    assert connection.pool.max_size - slow - beside >= 6
    assert connection.pool.max_size - SLOTS >= 6


@on_sqlite
def test_the_lock_of_an_auction_keeps_bids_out_before_any_write(book, default):
    default.open()
    with writing(book):
        assert not connection.connection.in_transaction
        chain.lock_bids(book.cases.get().groups.get().auctions.get())
        assert connection.connection.in_transaction


@on_sqlite
def test_savepoints_from_before_the_first_write_still_undo_it(book):
    def rename(title):
        book.title = title
        book.save()

    with transaction.atomic():
        with transaction.atomic():
            rename("Undone")
            transaction.set_rollback(True)
        assert not connection.connection.in_transaction
        with transaction.atomic():
            rename("Kept")
        with transaction.atomic():
            rename("Undone too")
            transaction.set_rollback(True)
    with transaction.atomic():
        with transaction.atomic():
            rename("Undone with the whole")
        transaction.set_rollback(True)
    book.refresh_from_db()
    assert book.title == "Kept"


@on_sqlite
def test_a_step_can_write_in_the_middle_of_a_read_that_a_bid_has_overtaken(book, default):
    default.open()
    with writing(book):
        for member in book.members.iterator(1):
            if member.code == "ASH":
                with beside(lambda: default.bid("ash", (10, -1, 1))):
                    pass
            member.save()
    assert Submission.objects.count() == 1


@on_sqlite
def test_a_waiting_bid_goes_between_two_transactions(book, default):
    default.open()
    ash, own = Api("ash"), default.invitation("ash")
    next_in_line = connection._file_lock("next-writer")

    def bid_waits():
        is_free = next_in_line._try()
        next_in_line.release()
        return not is_free

    def two_steps(pause):
        with writing(book):
            book.save()
            pause()
        with writing(book):
            book.save()
            seen.append(Submission.objects.count())

    seen = []
    with ExitStack() as later, paused(two_steps):
        later.enter_context(beside(lambda: ash.post(own, "bids/", lines=ladder((10, -1, 1)))))
        wait_for(bid_waits)
    assert seen == [1]


SWAP = "XEN,T{},IRS,EUR,2026-01-05,2031-01-05,fixedLeg,100,floatingLeg,100\n"
SWAPS = (
    "member,trade id,tradeType,currency,effectiveDate,terminationDate,"
    "payLegType,payNotional,rcvLegType,rcvNotional\n"
) + "".join(map(SWAP.format, range(3)))
POSITIONS = "account,product,expiry,quantity\nASH/HOUSE,FUT,2031-12-19,5"
MARGINS = "member,group,amount\nDOG,PEQ01,5\nASH,PEQ01,6"


def stress(losses):
    lines = (f"2026-01-05,S{n},ASH,H,client,{loss},0\n" for n, loss in enumerate(losses))
    return "date,scenario,member,account,kind,loss,margin\n" + "".join(lines)


def import_text(book, kind, text, keep=True):
    options = {"decimal": "."}
    return files.load(book, kind, files.read(kind, text.encode(), options), options, keep=keep)


def test_a_bid_is_answered_while_an_import_is_under_way(book, default, monkeypatch):
    default.open()
    publish = Staged.publish
    for kind, text in (
        ("swaps", SWAPS),
        ("swaps", SWAPS.replace("2031", "2032")),
        ("positions", POSITIONS),
        ("margins", MARGINS),
        ("stress", stress([1, 2])),
    ):

        def importing(pause, kind=kind, text=text):
            monkeypatch.setattr(Staged, "publish", lambda staged: (pause(), publish(staged)))
            import_text(book, kind, text)

        with paused(importing):
            default.bid("ash", (10, -1, 1))
    assert Submission.objects.count() == 5
    held = book.instruments.filter(type="swap", positions__quantity=1)
    assert [each.terms["terminationDate"] for each in held] == ["2032-01-05"] * 3


def test_stress_results_stored_ahead_count_only_once_their_import_is_whole(book, monkeypatch):
    def risks():
        return list(StressResult.objects.order_by("scenario").values_list("risk", flat=True))

    monkeypatch.setattr(stress_rows, "STEP_ROWS", 2)
    import_text(book, "stress", stress([1, 2]))
    with pytest.raises(MemoryError), writing(book):
        import_text(book, "stress", stress([1, 9, 9, 9, 9, 9, 9]))
        raise MemoryError
    assert risks() == [100, 200]
    assert StressResult._base_manager.count() == (7 if connection.vendor == "sqlite" else 2)
    import_text(book, "stress", stress([8, 8, 8]), keep=False)
    assert risks() == [100, 200]
    import_text(book, "stress", stress([1, 3, 4, 5, 6]))
    assert risks() == [100, 300, 400, 500, 600]
    assert StressResult._base_manager.count() == 5
