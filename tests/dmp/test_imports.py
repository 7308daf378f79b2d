import io

import pypdf
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from dmp.approvals.models import Approval
from dmp.cases.models import PositionTransfer
from dmp.files import services as files
from dmp.jobs.services import MOST_ATTEMPTS
from dmp.members.models import Margin
from dmp.users.models import User
from drills.world.feed import feed
from tests.published import PUBLISHED
from tests.world import amount, rows, set_prices, work_off
from waterfall import access

real_files = pytest.mark.skipif(
    not PUBLISHED.is_dir(), reason="the public sample files are not beside the project"
)


def upload(staff, kind, content, status=200, **options):
    body = {"file": SimpleUploadedFile("file", content), "save": True, **options}
    response = staff.client.post(f"/api/v1/books/live/imports/{kind}/", body, headers=staff.headers)
    assert response.status_code == status, response.content[:500]
    return response.json()


def test_a_bad_file_saves_nothing_and_lists_every_fault(book, staff):
    content = (
        b"code,name,type,lei,licences\nNEW,New,general,,\nNEW,Again,general,,\n"
        b"L,L,big,123,\nM,M,general,,NOPE"
    )
    problems = upload(staff, "members", content, 400)["problems"]
    assert [(each["row"], each["field"]) for each in problems] == [
        (3, "code"),
        (4, "lei"),
        (4, "type"),
        (5, "licences"),
    ]
    assert book.members.count() == 5


def test_a_preview_saves_nothing_and_a_repeat_changes_nothing(staff):
    content = b"member,product,expiry,quantity\nCOB,FUT,2030-12-20,7"
    before = PositionTransfer.objects.count()
    preview = upload(staff, "positions", content, save=False)
    assert PositionTransfer.objects.count() == before
    staff.post(preview, "confirm/")
    upload(staff, "positions", content)
    assert PositionTransfer.objects.count() == before + 1


def test_an_ambiguous_file_is_read_again_without_sending_it_again(book, staff):
    upload(staff, "fx_rates", b"date,USD\n03/04/2026,1.085", 400)
    refused = book.uploads.first()
    preview = staff.post(refused, "read-again/", decimal=".", dates="mdy")
    assert staff.table(preview, "first_rows") == [{"date": "2026-03-04", "usd": "1.085"}]
    assert "previewed" in staff.refused(preview, "read-again/")


def test_a_large_file_is_stored_in_the_background(book, staff):
    waiting = upload(
        staff,
        "history",
        b"date,factor,level\n" + b"".join(b"2026-03-02,F%d,1.5\n" % n for n in range(12_000)),
    )
    assert waiting["state"] == "working"
    work_off(book)
    assert (staff.get(waiting)["state"], book.factor_levels.count()) == ("saved", 12_000)


SWAPS = (
    "member,trade id,tradeType,currency,effectiveDate,terminationDate,"
    "payLegType,payNotional,payLegSpread,rcvLegType,rcvNotional\n"
    "XEN,A,IRS,EUR,2026-01-05,2031-01-05,FIXED LEG,100,2.5,floatingLeg,100\n"
    "ASH,B,IRS,USD,2026-01-05,2032-01-05,floatingLeg,200,,fixedLeg,200\n"
    "XEN,C,IRS,EUR,2026-01-05,2033-01-05,floatingLeg,300,,fixedLeg,300\n"
    "XEN,D,NDF,EUR,2026-01-05,2026-07-05,fixedLeg,400,,fixedLeg,400\n"
)


def test_swaps_are_stored_alike_in_lots_and_row_by_row(book, staff):
    def stored():
        swaps = book.instruments.filter(code__in="ABCD").order_by("code")
        return list(swaps.values()), list(swaps.values_list("positions__account__label", flat=True))

    upload(staff, "swaps", SWAPS.encode())
    in_lots = stored()
    again = upload(staff, "swaps", SWAPS.encode())
    assert stored() == in_lots
    assert staff.table(again, "changes") == [{"change": "Set 0 positions."}]
    assert in_lots[1] == ["XEN/HOUSE", "ASH/HOUSE", "XEN/HOUSE", "XEN/HOUSE"]
    assert in_lots[0][0]["terms"]["payLegType"] == "fixedLeg"


@pytest.mark.parametrize(
    ("sound", "bad", "rows"),
    [("XEN", "NOBODY", [2, 4, 5]), (",C,", ",A,", [4]), ("2032", "2022", [3])],
)
def test_a_book_of_swaps_names_each_bad_row(staff, sound, bad, rows):
    refused = upload(staff, "swaps", SWAPS.replace(sound, bad).encode(), 400)
    assert [each["row"] for each in refused["problems"]] == rows


def test_another_trade_with_a_used_id_overwrites_nothing(book, staff):
    upload(staff, "swaps", SWAPS.encode())
    others = SWAPS.replace("XEN,A", "BAY,A").replace(",100", ",111").replace("USD", "GBP")
    for _ in range(2):
        upload(staff, "swaps", others.encode())
    swaps = book.instruments.filter(type="swap")
    assert set(swaps.values_list("code", flat=True)) == {
        *"ABC",
        "A (BAY/HOUSE EUR)",
        "B (ASH/HOUSE GBP)",
    }
    assert swaps.get(code="A").terms["payNotional"] == "100"


def test_a_column_left_out_keeps_what_is_stored(book, staff):
    upload(staff, "issuers", b"name,issuer_group,sp,fitch\nExample Bank,IG4,BBB,BBB")
    upload(staff, "issuers", b"name,cds,fitch\nExample Bank,120,")
    issuer = book.issuers.get()
    assert (issuer.issuer_group, issuer.sp, issuer.fitch, issuer.cds) == ("IG4", "BBB", "", 120)


def test_contributions_from_a_file_need_four_eyes_and_reach_the_ledger(book, staff):
    request = staff.get(upload(staff, "contributions", b"member,amount\nASH,1500000.25"))[
        "approval"
    ][0]
    assert staff.get(request)["what_this_does"] == [
        "The file's amounts add up to EUR 1,500,000.25. The same records held EUR 1,000,000.00.",
        "Contributions not in the file, which stay: BAY, EUR 1,000,000.00; COB, EUR 1,000,000.00; "
        "DOG, EUR 1,000,000.00; XEN, EUR 1,000,000.00.",
        "Change Contribution of ASH: amount EUR 1,000,000.00 becomes EUR 1,500,000.25",
    ]
    assert access.held(book, "fund")["ASH"] == 1_000_000_00
    staff.second.post(request, "approve/")
    assert access.held(book, "fund")["ASH"] == 1_500_000_25


@pytest.fixture
def admin(client, book):
    client.force_login(
        User.objects.get(username="manager"), "django.contrib.auth.backends.ModelBackend"
    )
    return client


def test_the_admin_audits_a_member_and_checks_its_lei(book, admin):
    member = {"book": book.pk, "code": "NEW", "name": "New Example", "type": "general"}
    assert (
        b"not a valid LEI"
        in admin.post("/admin/members/member/add/", member | {"lei": "1" * 20}).content
    )
    assert admin.post("/admin/members/member/add/", member).status_code == 302
    assert book.events.first().text.startswith("Added member NEW")


def test_the_admin_holds_margins_roles_and_passwords_for_approval(book, staff, admin):
    margin = Margin.objects.first()
    ash = User.objects.get(username="ash")
    changed = {"account": margin.account_id, "group": margin.group_id, "amount": "1 234,50"}
    new_user = {
        "username": "new",
        "kind": "staff",
        "is_active": "on",
        "new_password": "a long new password",
    }
    for url, body in (
        (f"members/margin/{margin.pk}/change/", changed),
        ("users/user/add/", new_user),
        (f"members/role/{ash.roles.get().pk}/delete/", {"post": "yes"}),
        ("waterfall/ownresource/add/", {"book": book.pk, "source": "equity", "amount": "5"}),
    ):
        assert admin.post(f"/admin/{url}", body).url.startswith("/approvals/")
    assert (
        Margin.objects.first().amount,
        ash.roles.count(),
        User.objects.filter(username="new").count(),
    ) == (500_000, 1, 0)
    for approval in Approval.objects.all():
        assert "new password" not in str(vars(approval))
        staff.second.post(approval, "approve/")
    assert (
        str(Margin.objects.first().amount),
        ash.roles.count(),
        access.held(book, "own_resources")["equity"],
    ) == ("1234.5", 0, 500)
    assert not User.objects.get(username="new").has_password


def test_users_text_stays_text_in_pages_and_exports(book, staff, admin):
    name = '=<script>#panic("x") $*_'
    feed(book, "members", rows("code name type", ("=ODD", name, "general")))
    assert b"<script>#" not in admin.get("/books/live/members/").content
    assert b"'==<" not in (
        exported := staff.fetch("/books/live/members/", "?export=csv&table=members").content
    )
    assert b"'=ODD" in exported
    pdf = pypdf.PdfReader(
        io.BytesIO(staff.fetch(book.members.get(code="=ODD"), "?export=pdf").content)
    )
    assert name in pdf.pages[0].extract_text()


@real_files
def test_every_real_file_loads_unedited(book, staff):
    kinds = {
        "ecb/ecb_*": "history",
        "ecb/eurofxref*": "fx_rates",
        "eurex/etd_*": "positions",
        "eurex/otc_portfolio*.csv": "swaps",
        "eurex/otc_sens*": "curve_sensitivities",
        "treasury/*": "history",
    }
    found = {
        path: kind for pattern, kind in kinds.items() for path in sorted(PUBLISHED.glob(pattern))
    }
    assert set(found.values()) == set(kinds.values())
    for path, kind in found.items():
        uploaded = upload(staff, kind, path.read_bytes(), account="XEN/HOUSE")
        work_off(book)
        assert staff.get(uploaded)["state"] == "saved", (
            path.name,
            staff.get(uploaded).get("problems"),
        )


@real_files
def test_a_case_runs_to_its_statement_on_real_positions_and_rates(book, default, staff, clock):
    clock.skip(days=266)
    products = (("FEXD", "PEQ01", "EUR", 100, "futures"), ("OEXD", "PEQ01", "EUR", 100, "premium"))
    feed(book, "products", rows("code group currency multiplier margining", *products))
    feed(book, "positions", rows("member product expiry quantity", ("XEN", "FUT", "2030-12-20", 0)))
    feed(
        book,
        "collateral",
        rows("member asset quantity", ("XEN", "EUR", 0), ("XEN", "USD", 109_390)),
    )
    for name in ("manager", "approver"):
        User.objects.get(username=name).tokens.update(expires_at=clock.later(days=1))
    assert default.case
    upload(
        staff, "positions", (PUBLISHED / "eurex/etd_simple.csv").read_bytes(), account="XEN/HOUSE"
    )
    upload(staff, "fx_rates", (PUBLISHED / "ecb/eurofxref.csv").read_bytes())
    set_prices(book, {"FEXD 20311219": (300, 100), "OEXD 20311219 C 100": (9, 5)})
    auction = default.open()
    guide = amount(staff.get(auction)["guide_value"])
    default.bid("ash", (10, guide - 100, guide + 100))
    default.award(auction)
    staff.post(default.group(), "close/")
    default.book_loss()
    # 2,051,000 is lost, against 91,500 of dollars after their haircut, 1,000,000 and 500,000.
    assert str(amount(default.statement("bay")["lost"])) == "153166.67"


def test_a_rejected_file_can_be_sent_for_approval_again(book, staff):
    sent = upload(staff, "contributions", b"member,amount\nASH,5")
    staff.second.post(Approval.objects.get(), "reject/", reason="Wrong month")
    assert staff.get(sent)["state"] == "previewed"
    assert staff.post(sent, "confirm/")["state"] == "awaiting_approval"


def test_a_preview_names_what_a_file_empties(book, staff):
    feed(book, "members", rows("code name type corporate_group", ("ASH", "Ash", "general", "G")))
    sent = upload(staff, "members", b"code,name,type,corporate_group\nASH,Ash,general,", save=False)
    assert staff.table(sent, "changes")[0]["change"].endswith("corporate_group emptied")


def test_an_import_whose_job_fails_says_so_and_can_be_tried_again(book, staff, clock, monkeypatch):
    levels = b"".join(b"2026-03-02,F%d,1.5\n" % n for n in range(12_000))
    waiting = upload(staff, "history", b"date,factor,level\n" + levels)
    with monkeypatch.context() as patched:
        patched.setattr("dmp.files.services.read", lambda *_: 1 / 0)
        work_off(book)
        assert "tried again by itself" in staff.get(waiting)["notes"][0]
        for _ in range(MOST_ATTEMPTS):
            clock.skip(hours=1)
            work_off(book)
    page = staff.get(waiting)
    [note] = page["notes"]
    assert "failed" in note
    assert "unless you ask" in note
    staff.post(page["actions"][0])
    work_off(book)
    assert staff.get(waiting)["notes"] == ["The file is saved."]


def test_a_small_file_that_meets_an_error_is_not_left_working(book, monkeypatch):
    monkeypatch.setattr(files, "read", lambda *_: 1 / 0)
    by = User.objects.get(username="manager")
    with pytest.raises(ZeroDivisionError):
        files.upload(by, book, "history", ("file", b"date"), {}, save=True)
    assert book.uploads.get().state == "refused"
