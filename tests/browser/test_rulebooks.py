"""Staff make a rulebook their own in the browser."""

import pytest

from tests.world import Staff

pytestmark = pytest.mark.long

SEED = ("tests.world.build_ccp",)


def test_a_copy_is_edited_compared_and_tried_on_a_case(person, site):
    manager, approver = person("manager"), person("approver")
    manager.follow("Rules", "All rulebooks").checked("rulebooks").follow("ranked")
    manager.sees("no real CCP's rules").do("Copy under your own name", Name="Example Clearing")
    approver.approve()
    manager.page.goto("/books/live/rulebook/own-1/sections/case/")
    manager.fill({"Porting time": "14:00"}).press("Request these changes")
    manager.sees("13:00 becomes 14:00")
    approver.approve()
    manager.page.goto("/books/live/rulebook/own-1/sections/waterfall/")
    manager.checked("rulebook-form").fill({"Layer 4": "2.5"}).press("Request these changes")
    approver.approve()
    manager.page.goto("/books/live/rulebook/own-1/")
    manager.sees("Example Clearing, version 3").follow("layers").checked("rulebook-comparison")
    manager.sees("They differ in 1 value")

    case = Staff(site.api).declare()
    manager.page.goto(case["url"].removeprefix("/api/v1"))
    manager.follow("Waterfall", "Under another rulebook", "bme")
    manager.sees("An estimate", "This books nothing").checked("another-rulebook")
