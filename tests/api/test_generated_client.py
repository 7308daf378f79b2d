"""A whole default on a real server, through a generated client and the manual's two scripts."""

import io
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from importlib import import_module

import pytest

from dmp.books.models import Book
from dmp.core.calendar import TARGET
from drills.world.feed import feed
from drills.world.markets import add_groups
from tests.processes import ROOT, Site, environment, wait_for
from tests.world import FUTURE, MARGINS, add_user

pytestmark = pytest.mark.long

MANUAL = (ROOT / "docs/api-examples.md").read_text()
PACKAGE = "generated_dmp_client"


def seed():
    """Only people and their firms. All else is imported through the API."""
    book = Book.live()
    add_groups(book)
    feed(book, "members", ({"code": c, "name": f"{c} Example", "type": "general"} for c in MARGINS))
    for name in ("manager", "approver"):
        add_user(name, "staff")
    for code in MARGINS:
        add_user(code.lower(), firm=code)


def run(site, *command, status=0, **variables):
    env = environment("", NO_PROXY="127.0.0.1", no_proxy="127.0.0.1", DMP_URL=site.url, **variables)
    command = [sys.executable, *map(str, command)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout + done.stderr


def run_script(site, heading, user, *arguments, status=0):
    [code] = re.search(rf"## {heading}\n.*?```python\n(.*?)```", MANUAL, re.DOTALL).groups()
    assert len(code.splitlines()) < 30
    return run(site, "-c", code, *arguments, status=status, DMP_TOKEN=site.tokens[user])


def generate(site, folder):
    # By default it also formats the code with ruff, which changes nothing that runs.
    (config := folder / "config.json").write_text('{"post_hooks": []}')
    options = ["--meta", "none", "--fail-on-warning", "--config", config]
    source = ["--url", f"{site.url}/api/v2/schema/", "--output-path", folder / PACKAGE]
    said = run(site, "-m", "openapi_python_client", "generate", *source, *options)
    assert "warning" not in said.lower().replace(str(folder).lower(), ""), said


class Generated:
    """Calls the generated functions by their names, as one user."""

    def __init__(self, site, name, folder):
        self.client = import_module(PACKAGE).AuthenticatedClient(
            site.url,
            site.tokens[name],
            raise_on_unexpected_status=True,
            httpx_args={"trust_env": False},
        )
        self.tags = {each.stem: each.parent.name for each in (folder / PACKAGE).glob("api/*/*.py")}

    def __getattr__(self, name):
        operation = import_module(f"{PACKAGE}.api.{self.tags[name]}.{name}")

        def call(*keys, fails=False, **given):
            answer = operation.sync_detailed(*keys, client=self.client, **given)
            assert (answer.status_code >= 400) == fails, answer.content[:600]
            return answer.parsed

        return call


def csv(header, lines):
    return "\n".join([header, *lines]) + "\n"


def standing_data(today):
    recent = today - timedelta(days=10)
    return {
        "licences": csv("member,group", (f"{code},PEQ01" for code in MARGINS)),
        "activity": csv(
            "member,group,date,transactions,volume",
            (f"{code},PEQ01,{recent},50,{margin}" for code, margin in MARGINS.items()),
        ),
        "contributions": csv("member,amount", (f"{code},1000000" for code in MARGINS)),
        "own_resources": csv("source,amount", ["dedicated,500000"]),
        "products": csv("code,group,currency,multiplier,margining", ["FUT,PEQ01,EUR,10,futures"]),
    }


def nightly_files(today, settled_on):
    held = {"XEN": 10_003, "ASH": -6_003, "BAY": -4_000}
    return {
        "positions": csv(
            "account,product,expiry,quantity",
            (f"{code}/HOUSE,FUT,2030-12-20,{quantity}" for code, quantity in held.items()),
        ),
        "prices": csv(
            "instrument,date,price",
            [f"{FUTURE},{settled_on},1000", f"{FUTURE},{today},950", f"NEW,{today},1"],
        ),
        "margins": csv(
            "member,group,amount", (f"{code},PEQ01,{margin}" for code, margin in MARGINS.items())
        ),
        "collateral": csv("account,asset,quantity", ["XEN/HOUSE,EUR,2000000"]),
    }


def test_a_whole_default_through_a_generated_client_and_the_manuals_scripts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    with Site(tmp_path / "data") as site:
        site.start(f"{__name__}:seed")
        generate(site, tmp_path)
        models, types = (import_module(f"{PACKAGE}.{name}") for name in ("models", "types"))
        staff, second, ash, bay = (
            Generated(site, name, tmp_path) for name in ("manager", "approver", "ash", "bay")
        )

        def approve_imports():
            waiting = second.list_approvals("live", state=models.ApprovalState.PENDING).results
            return [second.approve(each.id) for each in waiting]

        today = staff.get_book("live").now.date()
        settled_on = TARGET.add(today, -2)
        for kind, text in standing_data(today).items():
            file = types.File(io.BytesIO(text.encode()), f"{kind}.csv")
            staff.create_import("live", kind, body=models.ImportRequest(file=file, save=True))
        approve_imports()
        rolled = csv("account,product,expiry,quantity", ["XEN/HOUSE,FUT,2030-09-20,100"])
        staff.create_import("live", "positions", body=models.ImportRequest(text=rolled, save=True))

        for kind, text in nightly_files(today, settled_on).items():
            (tmp_path / f"{kind}.csv").write_text(text)
        said = run_script(site, "A CCP's nightly feed", "manager", tmp_path, today)
        assert "positions: saved" in said
        assert "Skipped as not known: 1 code, NEW." in said
        assert "margins: awaiting_approval" in said
        assert approve_imports()
        (tmp_path / "prices.csv").write_text(f"instrument,date,price\n{FUTURE},{today},much")
        said = run_script(site, "A CCP's nightly feed", "manager", tmp_path, today, status=1)
        assert "prices: " in said
        assert "'much'" in said
        assert len(staff.list_imports("live", kind="positions").results) == 2

        declaration = models.DeclarationRequest("XEN", "Unpaid", "Told", settled_on=settled_on)
        case = second.approve(staff.declare_default("live", body=declaration).id).result.id
        [portfolio] = staff.list_portfolios(case).results
        [lot] = staff.list_lots(portfolio.id).results
        terms = models.AuctionRequest(
            closes_at=datetime.now(UTC) + timedelta(hours=1),
            format_=lot.format_,
            units=10,
            max_spread="50000",
            reserve="-20000",
        )
        auction = staff.set_up_auction(portfolio.id, body=terms, idempotency_key="one")
        assert staff.set_up_auction(portfolio.id, body=terms, idempotency_key="one") == auction
        second.approve(staff.open_auction(auction.id).id)

        said = run_script(site, "A bank's bidding script", "ash")
        assert said == f"{auction.title}: received.\n"
        assert run_script(site, "A bank's bidding script", "ash") == said
        [ashs], [bays] = (each.list_invitations("live").results for each in (ash, bay))
        [sent] = ash.list_own_bids(ashs.id).results
        assert [(e.units, e.bid, e.ask) for e in sent.lines] == [(6, "-5000", "5000")]
        [position] = bay.list_unit(bays.id).results
        assert (abs(position.quantity), position.instrument.listed.expiry.year) == (1000, 2030)
        line = models.BidLine(units=4, bid="-10000.25", ask="10000.25")
        assert bay.send_bid(bays.id, body=models.BidRequest([line])).bid.version == 1
        assert staff.list_unsealed_lines(auction.id, fails=True).code == models.ErrorCode.REFUSED

        site.end_bidding(0)
        wait_for(lambda: staff.get_auction(auction.id).state == models.AuctionState.CLOSED)
        assert [each.sold for each in staff.list_cut_offs(auction.id).results] == [10, 6, 0]
        second.approve(staff.award_auction(auction.id).id)
        assert bay.get_own_result(bays.id).pays.amount == "-40001.00"
        staff.record_sale(portfolio.id, body=models.SaleRequest("On exchange", amount="0"))
        assert staff.close_portfolio(portfolio.id).closed_at

        run_id = staff.run_waterfall(case).id
        outcome = wait_for(lambda: staff.get_run(run_id).outcome)
        # 10,003 futures fell by 50 points of 10, and the auction cost 30,000 and 40,001.
        assert outcome.loss.amount == "5071501.00"
        second.approve(staff.book_run(run_id).id)
        assert staff.get_run(run_id).state == models.RunState.BOOKED

        # Three equal contributions share what is beyond the defaulter's 3m and the CCP's 0.5m.
        statements = [staff.get_statement(e.id) for e in staff.list_statements("live").results]
        lost = {each.member: each.lost.amount for each in statements}
        assert lost == {"ASH": "523833.67", "BAY": "523833.67", "COB": "523833.66"}
        [own] = ash.list_statements("live").results
        assert ash.get_statement(own.id).lost.amount == lost["ASH"]
        assert bay.get_statement(own.id, fails=True).code == models.ErrorCode.NOT_FOUND

        assert outcome.deepest_layer.sources == ["standard"]

        pack = staff.export_evidence_pack(case).id
        wait_for(lambda: staff.get_export(pack).state != models.ExportState.WORKING)
        (tmp_path / "pack.zip").write_bytes(staff.download_export(pack).payload.read())
        run(site, "-m", "dmp", "verify", tmp_path / "pack.zip")
