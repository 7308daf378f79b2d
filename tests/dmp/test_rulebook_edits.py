"""A rulebook that passes validation can run a default."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import tomlkit

from dmp.approvals.models import Approval
from dmp.cases.rules import timetable
from dmp.config.calculations import calculate
from dmp.core.calendar import TARGET, add_months
from dmp.core.errors import Invalid
from dmp.core.parameters import read_rulebook
from dmp.core.workable import Rules
from dmp.rulebooks import services
from dmp.rulebooks.checks import findings
from dmp.rulebooks.registries import rulebook_sections
from tests.worked import worked_case, worked_cases
from tests.world import amount
from waterfall.rules.afterwards import capped_periods

SECTIONS = rulebook_sections
NO_JUNIOR = '[["defaulter_collateral"], ["standard"], ["senior"]]'
MODELLED = ("incentive-pools", "ranked", "uniform-price")
NOW = datetime(2026, 3, 3, 9, tzinfo=UTC)


def edit(staff, section, parameter, value, status=200):
    url = f"/books/live/rulebooks/{section}/parameter/"
    return staff.post(url, status=status, parameter=parameter, value=value, note="A test")


def store(book, section, text):
    book.rulebook_versions.create(
        section=section, rulebook="eurex", version=1, text=text, approved_at=book.now()
    )


def test_an_edit_that_cannot_work_is_refused_with_its_cause(staff):
    for section, parameter, value, cause in (
        ("waterfall", "layers", NO_JUNIOR, "leave out junior"),
        ("waterfall", "layers", '[["junior"], ["standard"]]', "leave out senior"),
        ("waterfall", "layers", '[["junior"], ["senior"]]', "leave out standard"),
        ("waterfall", "layers", "[]", "there are none"),
        ("waterfall", "layers", '[[], ["junior", "standard", "senior"]]', "names no source"),
        ("waterfall", "period_most_months", "0", "would shorten the period"),
        ("waterfall", "period_days", "1000000000", "cannot be above"),
        ("waterfall", "maturity_buckets", "[5, 2]", "above the one before"),
        ("fund", "minimum_contributions", "{general = 5}", "no minimum for individual"),
        ("fund", "minimum_contributions", "{individual = 5}", "no minimum for general"),
        ("fund", "minimum_contributions", "{individual = 5, general = 5, drect = 5}", "drect"),
        ("fund", "minimum_contributions", "{individual = 0.001, general = 5}", "to nothing"),
        ("fund", "own_account_types", '["indvidual"]', "indvidual"),
        ("fund", "buffer", "110", "write 1.1"),
        ("case", "committee_least_members", "5", "above committee_most_members"),
        ("case", "committee_most_members", "1", "above committee_most_members"),
        ("case", "porting_time", '"13:00+02:00"', "local time"),
        ("auctions", "sufficient_gap", "2", "above insufficient_gap"),
        ("auctions", "activity_months", "0", "nobody must bid"),
        ("collateral", "currency_haircuts", "{usd = 0.1}", "usd"),
        ("collateral", "barred_features", '["calable"]', "calable"),
        ("collateral", "yield_shift", "1", "write 0.01"),
    ):
        assert cause in edit(staff, section, parameter, value, 400)["detail"]
    assert not Approval.objects.exists()


def test_a_class_needs_its_layer_only_while_auctions_can_give_it(staff):
    staff.second.post(edit(staff, "waterfall", "juniorisation", "false"), "approve/")
    request = edit(staff, "waterfall", "layers", NO_JUNIOR)
    assert "never used: Assessments" in str(staff.get(request)["what_this_does"])
    staff.second.post(request, "approve/")
    assert "leave out junior" in edit(staff, "waterfall", "juniorisation", "true", 400)["detail"]


def test_stored_faults_are_named_and_can_be_mended_one_at_a_time(book, staff):
    text = services.text(book, SECTIONS["waterfall"])
    for parameter, value in (("layers", NO_JUNIOR), ("maturity_buckets", "[5, 2]")):
        text = services.with_value(text, parameter, value, "assumed", "An old edit")
    store(book, "waterfall", text)
    assert "leave out junior" in str(staff.table("/books/live/readiness/", "gaps"))
    staff.second.post(edit(staff, "waterfall", "maturity_buckets", "[2, 5]"), "approve/")
    [note] = [each for each in staff.get("/books/live/rulebooks/")["notes"] if "cannot" in each]
    assert "leave out junior" in note


def test_a_text_from_the_first_release_takes_newer_parameters_as_shipped(book, staff):
    document = tomlkit.parse(services.text(book, SECTIONS["case"]))
    newer = set(document["parameters"]) - set(services.FIRST_PARAMETERS["case"])
    for name in newer:
        del document["parameters"][name]
    store(book, "case", tomlkit.dumps(document))
    assert newer < {row["parameter"] for row in staff.table("/books/live/rulebooks/", "case")}
    staff.second.post(edit(staff, "case", "drill_months", "6"), "approve/")
    url = "/books/live/rulebooks/case/edit/"
    staff.approved(url, text=tomlkit.dumps(document))
    assert services.in_force(book, SECTIONS["case"]) == SECTIONS["case"].shipped()
    del document["parameters"]["calendar"]
    assert "leaves out calendar" in staff.refused(url, status=400, text=tomlkit.dumps(document))


def test_a_choice_of_rulebooks_shows_every_parameter_that_changes(staff):
    request = staff.post("/books/live/rulebooks/choose/", process="bme", collateral="eurex")
    assert "Waterfall, period_days: 20 becomes 90." in staff.get(request)["what_this_does"]


@pytest.mark.parametrize(
    ("edits", "lost"),
    [
        # Of 5,101,500 the defaulter and the CCP bear 3,500,000, and three members the rest.
        (
            {
                "waterfall": {"juniorisation": "false", "period_days": "0", "leaver_days": "0"},
                "case": {"porting_days": "0", "committee_least_members": "0"},
                "auctions": {"coverage": "0.001", "fine_cap": "0", "reminder_minutes": "0"},
            },
            Decimal("533833.33"),
        ),
        (
            {
                "waterfall": {
                    "juniorisation": "false",
                    "layers": '[["standard"], ["equity"], ["defaulter_collateral"]]',
                    "assessment_multiple": "100",
                    "period_most_months": "360",
                    "period_days": "7000",
                },
                "case": {"committee_due_hours": "8784", "volume_months": "360"},
                "auctions": {"activity_months": "360", "reminder_minutes": "527040"},
            },
            1_000_000,
        ),
    ],
)
def test_a_default_runs_to_its_statements_under_extreme_rules(staff, default, edits, lost):
    for section, values in edits.items():
        for parameter, value in values.items():
            staff.second.post(edit(staff, section, parameter, value), "approve/")
    default.liquidate()
    default.book_loss()
    assert amount(default.statement("bay")["lost"]) == lost


def edges(value):
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int | Decimal):
        return [0, Decimal("1e-9"), 1, 100, 360, 11_000, 10**13, 10**20]
    if isinstance(value, list):
        shorter = [value[:at] + value[at + 1 :] for at in range(len(value))]
        return [
            [],
            value[::-1],
            *shorter,
            *([edge, *value[1:]] for v in value[:1] for edge in edges(v)),
        ]
    if isinstance(value, dict):
        fewer = [{k: v for k, v in value.items() if k != key} for key in value]
        first = list(value.items())[:1]
        return [{}, *fewer, *(value | {key: edge} for key, v in first for edge in edges(v))]
    return []


def accepted(section, rulebook, overrides):
    sections = {
        name: each.shipped(rulebook if rulebook in each.rulebooks() else "eurex")
        for name, each in SECTIONS.items()
    }
    try:
        sections[section] = SECTIONS[section].shipped(rulebook, overrides)
    except Invalid:
        return None
    found = findings(Rules(sections, "EUR"))
    return None if any(each.refuses for each in found) else sections[section]


def exercise(section, rulebook, overrides, rules):
    today = NOW.date()
    for name, value in overrides.items():
        if name.endswith("_months"):
            assert add_months(today, -value) <= add_months(today, value)
        elif name.endswith("_days"):
            assert TARGET.add(today, value) >= today
    if section == "case":
        assert timetable.porting_end(NOW, rules).date() >= today
        return
    if section == "waterfall":
        days = [today, today + timedelta(days=1)]
        periods = capped_periods(days, TARGET, rules)
        assert all(any(day in period for period in periods) for day in days)
    for name in worked_cases(f"{section.removesuffix('s')}-*"):
        terms = worked_case(name)["input"]
        own = {"rulebook": rulebook, "parameters": terms.get("parameters", {}) | overrides}
        assert calculate(terms | own)["working"], (name, overrides)


@pytest.mark.parametrize(
    ("section", "rulebook"),
    [
        pytest.param(name, rulebook, marks=[pytest.mark.long] * (rulebook in MODELLED))
        for name, each in SECTIONS.items()
        for rulebook in each.rulebooks()
    ],
)
def test_whatever_edge_value_is_accepted_can_be_calculated_with(section, rulebook):
    assert accepted(section, rulebook, {})
    shipped = read_rulebook(SECTIONS[section].shipped_text(rulebook)).values
    for name, value in shipped.items():
        for edge in edges(value):
            if rules := accepted(section, rulebook, {name: edge}):
                exercise(section, rulebook, {name: edge}, rules)
