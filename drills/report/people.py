"""Who took part in person, how they bid, and how that compares with the last such drill."""

from collections.abc import Iterator

from dmp.core.words import counted
from dmp.reports.rules import Section
from dmp.wording import Percent, text
from drills.report.figures import Bidding, DrillFigures
from drills.report.words import briefly, listed, when
from drills.scorecards import NO_TIME, Round
from drills.turnout import SeatInPerson, named

DISTANCE = (
    "Distance is how far the firm's price fell short of the auction's reference price, or of the "
    "worst winning price where bids are not graded. It is a share of the scale that bids are "
    "graded by: one unit's margin, and at least its part of the rulebook's floor."
)
MISSED = "A valid bid misses its minimum if too few of its units are near enough to count."


def _did(seat: SeatInPerson) -> str:
    acts = [f"{', '.join(sorted(map(named, users)))} {act}." for act, users in seat.acts.items()]
    came = seat.firm.taken_over_at
    late = [f"The seat was simulated until {briefly(came)}."] if came else []
    return " ".join([*(acts or ["Invited, but none of its people did anything."]), *late])


def who_took_part(figures: DrillFigures) -> Section:
    staff, firms = figures.staffing, figures.drill.book.members
    steps = []
    if staff.people:
        who = ", ".join(map(named, staff.people))
        steps.append(f"{who} took {counted(staff.in_person, 'step')} under four eyes.")
    if staff.simulated:
        steps.append(f"Simulated staff took {counted(staff.simulated, 'step')} under four eyes.")
    took_part = "Partly" if staff.in_person and staff.simulated else text(bool(staff.in_person))
    rows = [["The CCP's staff", took_part, " ".join(steps) or "No step has been taken."]]
    rows += [[str(seat), text(seat.took_part), _did(seat)] for seat in figures.seats]
    simulated = list(firms.filter(is_simulated=True).values_list("code", flat=True))
    lines = [] if figures.seats else ["No member was invited to take part in person."]
    if simulated:
        lines.append(
            f"{counted(len(simulated), 'seat')} simulated: {listed(simulated, 'firm')}. What a "
            "simulated seat did says nothing about the firm whose name it bears."
        )
    head = ["Who", "In person", "What was done"]
    return Section(title="Who took part in person", head=head, rows=rows, wide=2, lines=lines)


def _round_row(code: str, own: Round) -> list[str]:
    none = NO_TIME if own.rushed else "None"
    return [
        code,
        own.title,
        none if own.minutes is None else f"After {round(own.minutes):,} min",
        text(own.min_units),
        text(own.missed),
        text(own.won),
        "" if own.distance is None else text(Percent(round(own.distance, 3))),
        text(Percent(own.junior)),
    ]


def bids_in_person(figures: DrillFigures) -> Iterator[Section]:
    cards = sorted(figures.people.cards.items())
    rounds = [(code, each) for code, card in cards for each in card.rounds]
    if rows := [_round_row(*each) for each in rounds]:
        money = figures.drill.book.money
        fined = [f"{code} {money(card.fined)}" for code, card in cards if card.fined]
        head = [
            "Firm",
            "Auction",
            "Valid bid",
            "Minimum",
            "Missed",
            "Won",
            "Distance",
            "Juniorised",
        ]
        yield Section(
            title="How the members in person bid",
            head=head,
            rows=rows,
            figures=[3, 4, 5, 6, 7],
            wide=1,
            lines=[
                f"Fines and claims in a real default: {'; '.join(fined) or 'none'}.",
                *([MISSED] if any(e.missed and e.minutes is not None for _, e in rounds) else []),
                *([DISTANCE] if any(row[6] for row in rows) else []),
            ],
        )


def minimums_met(own: Bidding) -> str:
    if own.obliged:
        return f"{own.met:,} of {own.obliged:,}"
    rounds = (each for card in own.cards.values() for each in card.rounds)
    return NO_TIME if any(each.min_units for each in rounds) else "None obliged"


def _bidding(who: str, own: Bidding) -> dict[str, str]:
    return {
        f"{who}: firms with a valid bid": f"{own.bid:,} of {len(own.cards):,} invited",
        f"{who}: minimums met": minimums_met(own),
        f"{who}: minutes to a first valid bid": text(own.minutes) or "No bid",
        f"{who}: fines and claims": str(own.fines),
    }


def _measures(figures: DrillFigures) -> dict[str, str]:
    return {
        "Really held": when(figures.drill.created_at),
        "The CCP's staff": str(figures.staffing),
        "Groups closed in time": figures.closed_in_time,
        **(
            _bidding("In person", figures.people)
            if figures.drill.scenario.participants.people
            else {}
        ),
        **_bidding("Simulated seats", figures.simulated),
    }


def comparison(figures: DrillFigures) -> Section:
    last = figures.last_comparable
    columns = [_measures(each) for each in (figures, last) if each]
    alike = (
        "the CCP's own, finished, with the same kind of data, rulebook and currency, and likewise "
        "with or without staff and members in person"
    )
    if last:
        said = f"{last.drill} is the last comparable drill: {alike}."
    elif figures.drill.is_rehearsal:
        said = f"No earlier drill is comparable. It would have to be {alike}."
    else:
        said = "Only the CCP's own drills are compared."
    return Section(
        title="Against the last comparable drill" if last else "In figures",
        head=["Measure", "This drill", *([f"Drill {last.drill.number}"] if last else [])],
        rows=[[label, *(each[label] for each in columns)] for label in columns[0]],
        figures=[1, 2],
        lines=[said],
    )
