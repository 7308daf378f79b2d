"""How one package adds to another, also from a program written against 0.1.0."""

import subprocess
import sys

from auctions.views.setup import RecordSale
from dmp import registry
from dmp.cases import registries
from dmp.console.views.home import Guide


def actions(staff, url):
    return [action["text"] for action in staff.get(url)["actions"]]


def test_a_portfolios_buttons_come_from_every_app_and_only_when_they_apply(default, staff):
    shown = actions(staff, default.group())
    assert shown.index("Set up an auction") < shown.index("Close out the group")
    assert not {"Tear up", "Replace a repo"} & {*shown}
    auction = default.open()
    default.close()
    staff.post(auction, "reject/", reason="Nobody bid")
    assert "Tear up" in actions(staff, default.group())


def test_a_door_may_still_ask_for_a_place_by_its_old_mark(book, staff, monkeypatch):
    assert "Guide" not in actions(staff, "/books/live/")
    monkeypatch.setattr(Guide, "on_home_page", lambda page: page.book == book, raising=False)
    assert "Guide" in actions(staff, "/books/live/")
    assert RecordSale.on_portfolio_page


def test_the_old_names_are_the_same_registries():
    assert registry.group_progress is registries.under_way
    assert registry.evidence is registries.evidence_files
    assert "close_auction" in registry.jobs


def test_the_commands_import_before_django_is_set_up():
    """Most registries live beside models, which a command may import only afterwards."""
    modules = ("cli", "commands", "database", "upkeep", "backups")
    program = "import " + ", ".join(f"dmp.config.{name}" for name in modules)
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
