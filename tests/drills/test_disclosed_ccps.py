"""A fictional CCP from a disclosure: its members, its drill, and a member's own what-if."""

import json
from argparse import Namespace
from decimal import Decimal
from fractions import Fraction

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from dmp.audit.models import Event
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.users.models import User
from drills import results, terminal
from drills.models import Disclosure, Drill
from drills.rules.disclosures.exposure import Loss, Others
from drills.rules.disclosures.likeness import likeness_of
from drills.rules.disclosures.reading import read_disclosure
from drills.rules.disclosures.template import Fund
from drills.rules.scenario import as_toml, read_scenario
from drills.services import building, cells, disclosures
from tests.disclosures import workbook
from tests.drills.test_disclosure_reading import REAL
from tests.pages import Browser
from tests.v2 import V2
from tests.world import work_off
from waterfall.access import paid_in

SCENARIO = """
title = "Metals"
ccp = {source = "disclosure", file = "in/ex.xlsx", fund = "metals", sweep = true}
defaults = [{name = "XENON"}]
"""


def fund(**figures):
    return Fund(**{"fund": "Oil", "currency": "EUR", "contributions": "1000000.07"} | figures)


def page_of(name, url, **form):
    browser = Browser(name).client
    return (browser.post if form else browser.get)(url, form).text


def waterfall_of(outcome):
    own = outcome["calculations"][-1]["input"]
    paid = sum(Decimal(each["contribution"]) for each in (own["defaulter"], *own["members"]))
    return own, paid


@pytest.mark.parametrize(
    ("members", "five", "ten", "is_met"),
    [
        (193, "0.3417", "0.5416", True),
        (26, "0.192308", "0.384615", True),
        (11, "0.7", "0.99", True),
        (25, "0.9", "1", True),
        (6, "0.9", None, True),
        (30, "0.1", "0.2", False),
        (30, "0.6", "0.5", False),
    ],
)
def test_members_add_up_to_the_totals_and_meet_the_shares(members, five, ten, is_met):
    shares = {"top_five_contributions": five, "top_ten_contributions": ten}
    ccp = likeness_of(fund(members=members, initial_margin="777777777.77", **shares))
    paid = [each.contribution.amount for each in ccp.firms]
    assert (len(paid), sum(paid)) == (members, Decimal("1000000.07"))
    assert sum(each.margin.amount for each in ccp.firms) == Decimal("777777777.77")
    assert list(map(int, paid)) == sorted(map(int, paid), reverse=True)
    assert min(paid) >= 0
    for top, (key, share) in zip((5, 10), shares.items(), strict=True):
        meets = share and abs(sum(paid[:top]) / sum(paid) - Decimal(share)) < Decimal("0.0001")
        assert (ccp.figures[key].basis == "disclosed") == bool(meets)
    bases = {ccp.figures[key].basis for key, share in shares.items() if share}
    assert (bases == {"disclosed"}) == is_met


def test_what_the_file_lacks_is_marked_as_assumed():
    ccp = likeness_of(fund(own_capital_after=0, replenishment_commitments="2000000.14"))
    disclosed = {key for key, each in ccp.figures.items() if each.basis == "disclosed"}
    assert disclosed == {"contributions", "own_capital_after"}
    assert (ccp.assessment_multiple, ccp.amount("stress_loss_two").text) == (2, "1000000.07")


def test_a_members_loss_by_how_it_bids():
    """Ten members of 100. After the defaulter's 100 and the CCP's 50, the others' 800 is half
    junior and half senior."""
    figures = {"members": 10, "top_five_contributions": "0.5", "own_capital_before": 50}
    own = Disclosure(figures=fund(contributions=1000, commitments=1000, **figures).as_json())

    def lost(loss, rulebook="eurex"):
        half = Fraction(1, 2)
        member = disclosures.membership(own, Decimal(100), rulebook, Others(half, half))
        outcome = member.outcome(Loss("", (Money.exact(loss, "EUR"),)))
        return [round(each.total.amount) for each in outcome.charges.values()]

    # A good bid, no duty to bid, a poor bid, and none.
    assert lost(150) == [0, 0, 0, 0]
    assert lost(400) == [0, 0, 50, 50]
    assert lost(600) == [10, 50, 90, 90]
    assert lost(1500) == [150] * 4
    assert lost(9000) == [200] * 4
    assert lost(600, "bme") == [50] * 4
    assert lost(400, "ranked") == [0, 0, 50, 200]
    with pytest.raises(Invalid, match=r"contribution: is more than the EUR 800\.00"):
        disclosures.membership(own, Decimal(801), "eurex", Others())


def test_a_scenario_file_gives_a_balanced_drill_and_a_sweep(book, tmp_path, capsys):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/ex.xlsx").write_bytes(workbook())
    (path := tmp_path / "metals.toml").write_text(SCENARIO)
    assert terminal.run(Namespace(scenario=str(path), seed=None, pack=None, json=True)) == 0
    outcome = json.loads(capsys.readouterr().out)
    terms, paid = waterfall_of(outcome)
    assert (terms["currency"], paid, len(terms["members"])) == ("USD", Decimal("100000000.25"), 11)
    own = terms["ccp"] | terms["ccp"].pop("other")
    held = {name: Decimal(v) for name, v in own.items() if name != "other" and Decimal(v)}
    assert held == {"dedicated": 5e6, "own_capital_alongside": 10e6, "second_dedicated": 3e6}
    assert terms["parameters"]["layers"][2:] == [
        ["dedicated"],
        ["junior"],
        ["standard", "own_capital_alongside"],
        ["senior"],
        ["second_dedicated"],
        ["assessments"],
    ]
    over_margin = Decimal(terms["losses"]["PEQ01"]) - Decimal(terms["defaulter"]["collateral"])
    assert 55e6 < over_margin < 90e6
    assert outcome["disclosure"]["figures"]["top_five_margin"]["basis"] == "assumed"

    drill = Drill.objects.get()
    assert "Built from EX_Metals" in page_of("manager", drill.get_absolute_url())
    swept = cells.SweptCase(drill.book.sweeps.get(), "XENON", "ALDER", "shock 2020-03")
    margins = sum(each.margin.amount for each in likeness_of(drill.scenario.ccp.figures).firms[:2])
    lost = cells.figures_of(swept.stored, swept.first, swept.second, swept.scenario).loss
    assert lost - float(margins) == pytest.approx(90e6, rel=0.001)
    assert building.prepare(read_scenario(as_toml(drill.scenario))).scenario == drill.scenario

    # Through a page or the API, a path names only what was handed in.
    text = SCENARIO.replace("in/ex.xlsx", str(tmp_path / "in/ex.xlsx"))
    assert "was not handed in" in str(V2("manager").post("drills/", 400, text=text))
    assert building.prepare(read_scenario(text), {"ex.xlsx": workbook()}).book.currency == "USD"


def test_a_members_upload_and_figures_are_its_own(book):
    def upload(api, content):
        found = api.post("disclosures/", 201, file=SimpleUploadedFile("ex.xlsx", content))
        return [each["id"] for each in found["results"]]

    manager, ash, bay = V2("manager"), V2("ash"), V2("bay")
    shared = upload(manager, workbook())
    assert upload(manager, workbook()) == upload(ash, workbook()) == shared
    [private] = upload(ash, b"Fund,Currency,4.1.4\nSecret oil,EUR,1000")
    assert [each["id"] for each in ash.rows("disclosures/")] == [*shared, private]
    for other in (manager, bay):
        assert [each["id"] for each in other.rows("disclosures/")] == shared
        other.get(f"disclosures/{private}/", 404)
    bay.post(f"disclosures/{shared[0]}/remove/", 403)
    bay.post(f"disclosures/{shared[0]}/drills/", 403)

    answer = ash.post(f"disclosures/{shared[0]}/try/", 200, contribution="4321000")
    assert answer["most"] == {"amount": "12963000.00", "currency": "USD"}
    assert [each["loss"]["amount"] for each in answer["results"] if each["is_disclosed"]] == [
        f"{millions}000000.00" for millions in (30, 55, 50, 90)
    ]
    for each in answer["results"]:
        beyond = each["uncovered"]["amount"] != "0.00"
        assert (each["deepest_layer"]["sources"] == ["uncovered"]) == beyond
    form = {"contribution": "4321000", "rulebook": "eurex", "others_poor": 20, "others_good": 40}
    assert "USD 12,963,000.00" in page_of("ash", f"/disclosures/{shared[0]}/try/", **form)
    assert "Assumed" in page_of("ash", f"/disclosures/{private}/")
    assert "Secret oil" not in page_of("manager", "/disclosures/")
    assert not Event.objects.filter(text__regex="4,?321").exists()
    ash.post(f"disclosures/{private}/remove/")
    assert sorted(Event.objects.filter(action__startswith="disclosure").values_list("text")) == [
        ("Read 2 funds from ex.xlsx.",),
        ("Removed a disclosure, for their own use.",),
        ("Uploaded a disclosure, for their own use.",),
    ]


def test_two_defaulters_with_other_books_are_part_of_the_fund(book):
    [_, grain] = disclosures.upload(User.objects.get(username="manager"), "ex", workbook(), {})
    terms = {"defaulters": 2, "rulebook": "ranked", "portfolios": ["equity", "swaps", "bonds"]}
    started = V2("manager").post(f"disclosures/{grain.pk}/drills/", 202, **terms)
    work_off(book := Drill.objects.get(pk=started["id"]).book)
    drill = Drill.objects.get(book=book)
    assert (drill.state, drill.error) == ("finished", "")
    assert results.summary(drill)["ledger_balanced"]
    assert sum(paid_in(book).values()) == 40_000_000_00


@pytest.mark.skipif(not REAL.is_dir(), reason="the published files are not at hand")
@pytest.mark.parametrize("name", ["eurex*", "BME*", "ICEU*"])
def test_each_published_file_gives_a_balanced_drill(book, name):
    [path] = REAL.glob(name)
    first = read_disclosure(content := path.read_bytes()).funds[0]
    scenario = read_scenario(SCENARIO, {"ccp": {"fund": first.fund, "sweep": False}})
    outcome = results.summary(terminal.play(scenario, files={"ex.xlsx": content}))
    terms, paid = waterfall_of(outcome)
    assert (outcome["ledger_balanced"], outcome["open_positions"]) == (True, 0)
    assert (paid, Decimal(terms["ccp"]["dedicated"])) == (
        first.contributions,
        first.own_capital_before,
    )
