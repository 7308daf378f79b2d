from collections.abc import Iterator

from django.urls import reverse

from dmp.console import set_up
from dmp.console.set_up import SetUpStep, State
from dmp.console.views import own_ccp
from dmp.files.kinds import file_kinds
from dmp.files.views.uploads import ImportFile
from dmp.market.views import EnterRate
from dmp.rulebooks.views import ChooseRulebooks
from dmp.web.blocks import Block, Buttons, Data, Note, Table
from dmp.web.doors import Door, Page
from dmp.web.values import Badge, Button, Link

DOORS: dict[str, list[type[Door]]] = {
    "name": [own_ccp.NameCcp],
    "currency": [own_ccp.SetCurrency],
    "time_zone": [own_ccp.SetTimeZone],
    "calendar": [own_ccp.SetCalendar, own_ccp.AddClosureDays],
    "rulebook": [ChooseRulebooks],
    "fx_rates": [EnterRate],
}
BADGES = {
    State.DONE: Badge("Done", "good"),
    State.ASSUMED: Badge("Not set", "next"),
    State.MISSING: Badge("Missing", "bad"),
    State.OPTIONAL: Badge("Optional"),
}
CURRENCY_FIRST = "Set the currency first."
READY = "The CCP is ready to manage a default. Readiness lists what would still hurt today."


class SetUp(Page):
    route = "books/<book>/set-up/"
    heading = "Set-up"
    tab = ("data", 70)

    def blocks(self) -> Iterator[Block]:
        settings, files = set_up.settings_steps(self.book), set_up.file_steps(self.book)
        self.currency_is_open = any(each.key == "currency" and each.is_open for each in settings)
        left = [each for each in (*settings, *files) if each.is_open]
        yield Data({"ready": not left, "still_open": [each.key for each in left]})
        if self.book.is_drill:
            yield Note(
                "A drill takes all this from its scenario, or from the CCP that it copies. Its "
                "control page adds people and changes settings, and Imports changes its data."
            )
        elif left:
            yield from self.next_step(left)
        else:
            yield Note(READY, "good")
            yield Buttons(Button("Open Readiness", reverse("Readiness", args=[self.book.slug])))
        yield self.table("ccp|1. The CCP", settings)
        yield self.table("imports|2. Imports, in this order", files)

    def next_step(self, left: list[SetUpStep]) -> Iterator[Block]:
        count = f"Still to do: {', '.join(each.title for each in left)}."
        free = (each for each in left if not each.waiting and not self.waits_for_currency(each))
        if (step := next(free, None)) is None:
            yield Note(f"A second staff member must approve what is waiting. {count}", "next")
            return
        buttons = self.buttons(step)
        yield Note(f"Next: {step.title}. {'' if buttons else step.detail}".strip(), "next")
        yield Buttons(*buttons)
        yield Note(count)

    def waits_for_currency(self, step: SetUpStep) -> bool:
        """The first amount that is imported fixes the currency for good."""
        return self.currency_is_open and step.key in file_kinds

    def buttons(self, step: SetUpStep) -> list[Button]:
        buttons = [self.button(door) for door in DOORS.get(step.key, ())]
        if kind := file_kinds.get(step.key):
            words = step.title if step.title[:2].isupper() else step.title.lower()
            buttons.insert(0, self.button(ImportFile, f"Import {words}", kind=kind))
        blocked = CURRENCY_FIRST if self.waits_for_currency(step) else ""
        return [Button(b.text, b.url, b.blocked or blocked) for b in buttons if b]

    def table(self, title: str, steps: list[SetUpStep]) -> Table:
        return Table(
            title,
            steps,
            {
                "Step": "title",
                "State": lambda step: (
                    Link("Waits for approval", step.waiting.get_absolute_url())
                    if step.waiting
                    else BADGES[step.state]
                ),
                "Detail": lambda step: (
                    f"For now: {step.detail}"
                    if step.state is State.ASSUMED and step.detail
                    else step.detail
                ),
                "Action": lambda step: [] if self.book.is_drill else self.buttons(step),
            },
        )
