import re
from datetime import date
from decimal import Decimal

from dmp.market.models import Price
from dmp.members.models import Margin
from dmp.risk.models import Sensitivity
from dmp.users.models import User
from tests.feeds import add_feed, import_token, send
from tests.pages import Browser
from tests.v2 import V2
from tests.world import FUTURE, MARGINS, Api

MARGIN = "member,group,amount"


def margin_of(code):
    return Margin.objects.get(account__member__code=code)


def stale_gaps(staff):
    gaps = staff.table("/books/live/readiness/", "gaps")
    return [each["detail"] for each in gaps if re.match("Stale (margins|sens)", each["gap"])]


def test_a_price_file_may_skip_what_is_not_known_and_lists_it(book):
    api, header = V2("manager"), "instrument,date,price"
    unknown = ["NEW 20270319,2026-03-03,1", "NEW 20270319,2026-03-02,1", "OLD,2026-03-03,2"]
    file = (header, f"{FUTURE},2026-03-03,900", *unknown)
    assert "is not known" in send(api, "prices", *file, status=400)["detail"]
    assert send(api, "prices", *file, skip_unknown=True)["skipped"] == ["NEW 20270319", "OLD"]
    assert Price.objects.get(date="2026-03-03").value == 900
    nothing = send(api, "prices", header, *unknown, skip_unknown=True, status=400)
    assert "names nothing that is known" in nothing["detail"]


def test_old_and_undated_figures_are_flagged_until_newer_ones_come(book, staff, default, clock):
    api, risk = V2("manager"), ("instrument,factor,value,as_of", f"{FUTURE},EQUITY,95,2026-03-02")
    send(api, "sensitivities", *risk)
    assert (Sensitivity.objects.get().as_of, stale_gaps(staff)) == (date(2026, 3, 2), [])
    crif = "ValuationDate,TradeID,RiskType,Qualifier,Amount,AmountCurrency"
    row = f"2026-03-03,{FUTURE},Risk_FX,USD,5,EUR"
    assert send(api, "sensitivities", crif, row, save=False)["as_of"] == "2026-03-03"
    older = send(api, "sensitivities", risk[0], f"{FUTURE},EQUITY,1,2026-02-02")
    assert older["doubts"] == ["It is as of 2026-02-02, and replaces 1 later figure."]

    clock.skip(days=2)
    Margin.objects.filter(account__member__code="COB").update(as_of=None)
    old, undated, sensitivities = stale_gaps(staff)
    assert "of ASH, BAY, XEN date from" in old
    assert "of COB have no date" in undated
    assert FUTURE in sensitivities
    assert len(staff.get(default.case)["stale_figures"]) == 3
    assert "Stale figures." in Browser("manager").form(default.case).page.text

    same = (f"{code},PEQ01,{amount}" for code, amount in MARGINS.items())
    V2("approver").approve({"id": send(api, "margins", MARGIN, *same)["approval_id"]})
    send(api, "sensitivities", "instrument,factor,value", f"{FUTURE},EQUITY,95")
    assert {each["as_of"] for each in api.rows("books/live/margins/")} == {"2026-03-05"}
    assert stale_gaps(staff) == []
    staff.approved(default.case, "margins/", reason="The feed was late")
    assert api.get(f"cases/{book.cases.get().pk}/stale-figures/")["warnings"] == []


def test_in_v1_a_column_of_dates_warns_and_stops_nothing(book, staff):
    def sent(kind, *lines, api=staff, **options):
        path, text = f"/books/live/imports/{kind}/", "\n".join(lines)
        return api.post(path, text=text, save=True, **options)

    risk = "instrument,factor,value,As of"
    cases = [
        (["2026-03-03"], None, 3),
        (["2026-03-02"], "replaces 1 later figure", 2),
        (["2026-03-09"], "has not come yet", 3),
        (["close of business"], "could not be read", 3),
        (["02/03/2026"], "could not be read", 3),
        (["2026-03-03", "2026-03-01"], "not both", 1),
    ]
    for value, (days, warning, stored) in enumerate(cases):
        lines = [risk, *(f"{FUTURE},F{at},{value},{day}" for at, day in enumerate(days))]
        answer, saved = sent("sensitivities", *lines), Sensitivity.objects.get(factor="F0")
        assert (answer["state"], saved.value, saved.as_of.day) == ("saved", value, stored)
        assert warning in answer["warnings"][0] if warning else "warnings" not in answer
    limited = Api("manager", token=import_token("sensitivities")[0])
    sent("sensitivities", *lines, api=limited, status=400)
    sent("sensitivities", *lines, expected_rows=2, status=400)

    for amount, day in ((7, "2026-03-03"), (8, "2026-03-01")):
        answer = sent("margins", f"{MARGIN},as of", f"ASH,PEQ01,{amount},{day}")
        V2("approver").approve({"id": book.approvals.latest("pk").pk})
    assert answer["warnings"] == ["It is as of 2026-03-01, and replaces 1 later margin."]
    assert margin_of("ASH").amount == 8
    late = send(V2("manager"), "margins", f"{MARGIN},as of", "ASH,PEQ01,9,2026-03-02", status=400)
    assert "already has a later file" in late["detail"]


def test_a_token_limited_to_imports_can_do_nothing_else(book):
    form = Browser("manager").form("/account/tokens/")
    assert "at least one kind" in form.send(400, name="N", scope="import", days=9).text
    form = Browser("manager").form("/account/tokens/")
    page = form.send(200, name="Nightly", scope="import", days=9, import_kinds=["prices"])
    secret = re.search(r"dmp_[\w-]{40,}", page.text)[0]
    assert 'value="import"' not in Browser("ash").form("/account/tokens/").page.text
    v1, v2 = Api("manager", token=secret), V2("manager", secret)
    file = ("instrument,date,price", f"{FUTURE},2026-03-03,900")

    own = send(v2, "prices", *file, save=False)["id"]
    assert (
        v2.post(f"imports/{own}/commit/")["state"] == v2.get(f"imports/{own}/")["state"] == "saved"
    )
    preview = v1.post("/books/live/imports/prices/", text="\n".join(file))
    assert v1.post(preview, "confirm/")["state"] == v1.get(preview)["state"] == "saved"

    others = send(V2("approver"), "margins", MARGIN, "ASH,PEQ01,1")
    assert "can only import prices" in send(v2, "margins", MARGIN, status=403)["detail"]
    v2.post(f"approvals/{others['approval_id']}/approve/", 403)
    for path in (f"imports/{others['id']}/", "imports/x/", "books/live/positions/", "tokens/"):
        v2.get(path, 403)
    v1.get("/books/live/members/", status=403)
    v1.post("/books/live/imports/users/", status=403)
    v1.post("/books/live/defaults/", status=403)
    [listed] = V2("auditor").rows("tokens/", scope="import")
    assert (listed["import_kinds"], V2("ash").rows("tokens/", scope="import")) == (["prices"], [])


def test_a_standing_approval_saves_margins_only_within_its_tolerance(book, staff, clock):
    secret = add_feed(staff)
    feed = V2("manager", secret)

    def sent(*lines, api=feed, **options):
        return send(api, "margins", MARGIN, *lines, **options)

    assert sent("ASH,PEQ01,530000")["standing_approval_id"]
    assert "given by manager and approver" in book.events.filter(action="file.imported")[0].text
    text = f"{MARGIN}\nASH,PEQ01,550000"
    by_v1 = Api("manager", token=secret).post("/books/live/imports/margins/", text=text, save=True)
    assert by_v1["state"] == "saved"
    waiting = [
        sent("ASH,PEQ01,550001"),
        sent("BAY,PEQ01,300001", "COB,PEQ01,179999.99"),
        sent("DOG,PEQ01,1"),
        sent("ASH,PEQ01,550000", snapshot=True, as_of="2026-03-03", covers="ASH,BAY"),
        sent("BAY,PEQ01,300001", api=V2("manager")),
    ]
    assert {each["state"] for each in waiting} == {"awaiting_approval"}
    assert "from EUR 500,000.00 to EUR 550,001.00" in waiting[0]["doubts"][0]
    assert (margin_of("ASH").amount, margin_of("BAY").amount) == (550_000, 300_000)
    V2("approver").approve({"id": waiting[1]["approval_id"]})
    assert margin_of("COB").amount == Decimal("179999.99")

    clock.skip(days=30)
    assert sent("ASH,PEQ01,600000")["state"] == "saved"
    clock.skip(days=1)
    assert "no longer in force: ended" in sent("ASH,PEQ01,600001")["doubts"][0]


def test_two_staff_give_a_standing_approval_and_one_revokes_it(book):
    secret, id = import_token("margins", "users", "settlement_details", "appointments")
    manager, approver, path = V2("manager"), V2("approver"), "books/live/standing-approvals/"
    terms = {"token_id": str(id), "kind": "margins", "tolerance": "5", "reason": "Nightly"}
    terms["ends_on"] = "2026-06-30"

    def state():
        return send(V2("manager", secret), "margins", MARGIN, "ASH,PEQ01,500001")["state"]

    wrong = [{"kind": kind} for kind in ("users", "settlement_details", "appointments")]
    wrong += [{"tolerance": "0"}, {"ends_on": "2026-03-02"}, {"ends_on": "2028-01-01"}]
    for each in [*wrong, {"token_id": str(import_token("prices")[1])}, {"token_id": "0"}]:
        manager.post(path, 400, **terms | each)
    request = manager.post(path, **terms)
    manager.post(f"approvals/{request['id']}/approve/", 403)
    assert state() == "awaiting_approval"
    approver.approve(request)
    approver.approve(manager.post(path, **terms | {"tolerance": "6"}))
    by_state = {each["state"]: each for each in manager.rows(path)}
    assert {key: each["tolerance"] for key, each in by_state.items()} == {
        "revoked": "5",
        "in_force": "6",
    }
    assert state() == "saved"
    assert "6%" in Browser("auditor").form("/books/live/feeds/").page.text

    User.objects.filter(username="approver").update(is_active=False)
    assert state() == "awaiting_approval"
    User.objects.filter(username="approver").update(is_active=True)
    revoke = f"standing-approvals/{by_state['in_force']['id']}/revoke/"
    assert manager.post(revoke, reason="A new risk system")["state"] == "revoked"
    manager.post(revoke, 409, reason="Again")
    assert state() == "awaiting_approval"


def test_a_margin_changed_in_the_admin_is_of_that_day(book, clock):
    clock.skip(days=3)
    form = Browser("manager").form(f"/admin/members/margin/{margin_of('ASH').pk}/change/")
    form.submit(account=margin_of("ASH").account_id, group=margin_of("ASH").group_id, amount=1)
    V2("approver").approve({"id": book.approvals.get().pk})
    assert (margin_of("ASH").as_of, margin_of("BAY").as_of) == (date(2026, 3, 6), date(2026, 3, 3))
