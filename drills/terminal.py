"""`dmp drill run`: a whole default, unattended, in this process."""

import json
from argparse import Namespace
from decimal import Decimal
from pathlib import Path

from django.utils import timezone
from rich.console import Console
from rich.table import Table

from dmp.cases.evidence import pack
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.members.seats import seats_in
from dmp.tables.delimited import decode
from drills import results
from drills.models import Drill
from drills.rules.scenario import Scenario, read_scenario, shipped_text
from drills.services import building
from drills.services.autopilot import Autopilot
from waterfall import access as fund
from waterfall.rules.result import layer_title

SHOWN = (
    "drill.",
    "case.declared",
    "porting.",
    "committee.ended",
    "auction.opened",
    "auction.awarded",
    "auction.set_aside",
)
SHOWN_TOO = (".done", ".executed", "group.", "waterfall.booked")


def play(
    scenario: Scenario, console: Console | None = None, files: building.Files | None = None
) -> Drill:
    drill, last_shown = building.create(None, scenario, files=files), 0
    if console and drill.limits:
        console.print(*drill.limits, sep="\n", markup=False, highlight=False, soft_wrap=True)
    drill.hurried = True
    drill.save()

    def show_progress() -> bool:
        nonlocal last_shown
        for event in drill.book.events.filter(pk__gt=last_shown).order_by("pk") if console else ():
            last_shown = event.pk
            if console and any(mark in event.action for mark in (*SHOWN, *SHOWN_TOO)):
                said = seats_in(drill.book).marked(event.text)
                console.print(
                    f"{drill.book.local(event.at):%a %H:%M}  {said}",
                    markup=False,
                    highlight=False,
                    soft_wrap=True,
                )
        return True

    with timezone.override(drill.book.zone):
        Autopilot(drill).play(show_progress)
    show_progress()
    return drill


def run(options: Namespace) -> int:
    path = Path(options.scenario)
    text = decode(path.read_bytes()) if path.is_file() else shipped_text(options.scenario)
    scenario = read_scenario(text, {} if options.seed is None else {"seed": options.seed})
    if options.pack and not Path(options.pack).absolute().parent.is_dir():
        raise Invalid.at("--pack", "its folder does not exist")
    beside = {name: path.parent / name for name in scenario.file_names}
    if missing := sorted(name for name, each in beside.items() if not each.is_file()):
        key = "ccp.file" if missing[0] == scenario.ccp.file else "defaults.files"
        raise Invalid.at(key, f"there is no file {beside[missing[0]]}")
    files = {name: each.read_bytes() for name, each in beside.items()}
    drill = play(scenario, Console(stderr=options.json), files)
    outcome = results.summary(drill)
    if options.pack:
        Path(options.pack).write_bytes(pack(list(drill.book.cases.all())))
    if options.json:
        print(json.dumps(outcome, sort_keys=True))
    else:
        _show(drill, outcome)
    return 0 if outcome["ledger_balanced"] and not outcome["open_positions"] else 1


def _show(drill: Drill, outcome: Json) -> None:
    console = Console(markup=False, highlight=False)
    for case in drill.book.cases.all():
        booking = fund.standing_booking(case)
        table = Table("Layer", title=f"DRILL: {case}, in {drill.book.currency}")
        for heading in ("Available", "Used"):
            table.add_column(heading, justify="right", no_wrap=True)
        result = booking.run.result if booking else {"layers": [], "uncovered": {}}
        for layer in result["layers"]:
            table.add_row(
                layer_title(layer["sources"]),
                *(f"{Decimal(layer[k]):,}" for k in ("available", "used")),
            )
        table.add_row("Uncovered", "", f"{sum(map(Decimal, result['uncovered'].values())):,}")
        console.print(table)
    console.print(
        f"Open positions: {outcome['open_positions']}. Ledger balanced: "
        f"{'yes' if outcome['ledger_balanced'] else 'NO'}."
    )
