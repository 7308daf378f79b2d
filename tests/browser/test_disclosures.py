"""From a disclosure's upload to its drill and sweep, and a member's own what-if."""

import pytest

from tests.disclosures import workbook

pytestmark = pytest.mark.long
SEED = ("tests.world.build_ccp",)


def test_staff_play_a_disclosed_fund_and_a_member_tries_its_contribution(person, tmp_path):
    (file := tmp_path / "example.xlsx").write_bytes(workbook())
    manager = person("manager").follow("Public CCPs").do("Upload a disclosure", File=file)
    manager.sees("2 default funds").checked_at_both_widths("disclosures")
    manager.follow("EX_Metals").sees("USD 100,000,000.25").checked_at_both_widths("disclosure")
    manager.follow("Start a drill").checked("disclosure-drill").press("Start a drill")
    manager.sees("Built from EX_Metals", "The drill has finished").checked("disclosure-control")
    manager.follow("Open the stress sweep").sees("ALDER (simulated) and XENON")
    manager.checked("disclosure-sweep")

    member = person("ash").follow("Public CCPs", "EX_Metals", "See what you would lose")
    member.fill({"Your contribution": "5 000 000"}).checked("disclosure-try")
    member.press("See what you would lose").sees("USD 15,000,000.00")
    member.checked_at_both_widths("disclosure-losses")
