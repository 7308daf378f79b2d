"""Bidders: choosing what to practise, and the desk of one exercise."""

from collections.abc import Iterator
from typing import Any

from django.urls import reverse
from django.utils.safestring import SafeString

from auctions.rulebooks import SECTION
from auctions.rules.formats import REGISTERED, Format, format_choices
from auctions.views import terms
from auctions.views.ladder_form import LadderRows, advice_for, typed_lines
from dmp.books.models import Book
from dmp.console.registries import member_home
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.files.views import decimal_choice
from dmp.members import access
from dmp.members.models import Member
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import MEMBERS, Done, Door, Operation, Page, Subject, subjects
from dmp.web.fields import Choice, Flag
from dmp.web.layout import Drawn, Headline, Headlines, Tabs, Undrawn
from dmp.web.navigation import Entry, menu_entries
from dmp.web.values import Button, Link
from drills.models import Exercise
from drills.rules.exercises import RIVALS, YOU, Lot
from drills.services import practice
from drills.views.debrief import debrief_blocks, saving
from drills.views.trial_pool import TryCollateral
from waterfall.calculations import read_waterfall
from waterfall.rules.for_bidders import layers_for_bidders

PRODUCTS = {"listed": "listed products", "swap": "swaps", "ndf": "NDFs", "bond": "bonds"}
FICTIONAL = "Practice: the rules are the CCP's, and all else is fictional."

subjects.add("exercise", Subject(practice.exercises))


def _how_you_quote(format: Format) -> str:
    price = "A bid and an ask" if format.two_sided else "A bid"
    return f"{price} for {'each line of units' if format.divisible else 'the whole lot'}"


class Practice(Page):
    route = "practice/<firm>/"
    heading = "Practice"
    who = MEMBERS
    firm: Member

    def blocks(self) -> Iterator[Block]:
        yield Note(
            f"Bid as {self.firm.name} against simulated bidders, and see at once what your price "
            "cost or saved. Nothing here binds your firm, and nobody else sees your prices.",
            "next",
        )
        own = list(practice.exercises(self.user).filter(firm=self.firm))
        tried = [each.format for each in own if each.lines]
        formats: Json = {
            "Format": "label",
            "Your CCP uses it for": self._used_for,
            "You quote": _how_you_quote,
            "Tried": lambda each: tried.count(each.name),
            "Action": lambda each: Button("Practise", self._start(each)),
        }
        self.rules = in_force(self.book, SECTION)
        yield Table("Auction formats", REGISTERED.values(), formats)
        yield Buttons(
            self.button(TryCollateral),
            Button("Play a whole default, to your statement", reverse("StartPractice")),
        )
        columns: Json = {
            "Exercise": lambda each: Link(each.lot.mechanism.label, each.get_absolute_url()),
            "Started": "started_at",
            "Against not bidding": lambda e: saving(e.debrief()) if e.lines else "No bid yet",
        }
        yield Table("Your exercises", own, columns, empty="None yet.", page_rows=10)

    def _start(self, format: Format) -> str:
        return f"{StartExercise.url(firm=self.firm)}?format={format.name}"

    def _used_for(self, format: Format) -> str:
        if not format.is_liquidation:
            return "Hedges" if format.is_hedge else "Sales outside an auction"
        used = [p for p in format.products if format.name in self.rules.formats_for(p)]
        words = ", ".join(PRODUCTS[each] for each in used) or "nothing at present"
        return words[0].upper() + words[1:]


class StartExercise(Operation):
    """You get a new fictional lot. There is no deadline: the auction closes when you bid."""

    route = "practice/<firm>/start/"
    heading = "Start an exercise"
    who = MEMBERS
    token_scope = "bid"
    firm: Member
    format = Choice(())
    thin = Flag(label="Few others bid", help_text="Units may stay unsold, which can bring a fine.")

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.fields["format"] = Choice(format_choices())

    def defaults(self) -> Json:
        return {"format": self.request.GET.get("format")}

    def back(self) -> str:
        return Practice.url(firm=self.firm)

    def run(self, data: Json) -> Done:
        own = practice.start(self.user, self.firm, data["format"], thin=data["thin"])
        url = own.get_absolute_url() if self.api else PracticeBid.url(exercise=own)
        return Done(url=url, data={"id": str(own.pk)}, quiet=True)


def _terms(lot: Lot) -> Iterator[Block]:
    yield Facts(
        {
            "One unit": lot.unit,
            "Units": lot.known_units,
            "Guide value": lot.money(lot.guide),
            **{e.label: lot.money(lot.announced()[e.key]) for e in lot.mechanism.announced},
            "Margin of a unit": None if lot.is_two_sided else lot.money(lot.unit_margin),
            "Your minimum": lot.min_units,
            "Your contribution": lot.money(lot.contributions[YOU]),
            "Simulated firms invited": len(RIVALS),
        }
    )
    sides = [terms.ONE_WAY, terms.TWO_WAY] if lot.is_two_sided else [terms.ONE_WAY]
    yield Working(sides, "How to price", open=True)
    judged = list(lot.mechanism.how_bids_are_judged(lot.rules))
    yield Working(judged, "How bids are judged", open=True)


def _layers(lot: Lot) -> Working:
    rules = read_waterfall(lot.waterfall)[1]
    return Working(list(layers_for_bidders(rules)), "How a loss is shared", open=True)


class OfExercise(Door):
    who = MEMBERS
    exercise: Exercise

    def title(self) -> str:
        return str(self.exercise)


class ExercisePage(OfExercise, Page):
    route = "exercises/<exercise>/"
    heading = "An exercise"
    template = "drills/exercise.html"
    stylesheets = ("drills/practice.css",)
    who = MEMBERS

    def blocks(self) -> Iterator[Block]:
        exercise, firm = self.exercise, self.exercise.firm
        yield Undrawn(Note(FICTIONAL))
        if not exercise.lines:
            yield Buttons(self.button(PracticeBid))
            yield from (*_terms(exercise.lot), _layers(exercise.lot))
            return
        yield from debrief_blocks(exercise)
        again = Button("Try another lot", StartExercise.url(firm=firm))
        yield Buttons(again.asking(format=exercise.format), self.button(Practice, firm=firm))


class PracticeBid(OfExercise, LadderRows):
    """The auction closes with your bid, and you are told how it did."""

    route = resumed_at = "exercises/<exercise>/bid/"
    heading = "Enter your bid"
    template = "drills/practice_desk.html"
    stylesheets = (*LadderRows.stylesheets, "drills/practice.css")
    in_api = False
    sends = "Bid, and see the result"
    decimal = decimal_choice("Work it out")

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.add_rows(self.exercise.lot)

    def blocks(self) -> Iterator[Block]:
        lot = self.exercise.lot
        yield from self.resumed_notes()
        if self.exercise.lines:
            yield Note("This exercise has been judged, so it takes no other bid.", "warn")
            yield Buttons(self.button(ExercisePage, "See the result"))
        units, guide = lot.known_units, lot.money(lot.guide)
        size = f"{counted(units, 'unit')} on offer." if units else "The number of units is secret."
        pays = f"You would {'receive' if guide.minor < 0 else 'pay'} this."
        scale, amounts = lot.grading_scale(), lot.announced()
        yield Headlines(
            Headline("Deadline", "None", "It closes when you bid."),
            Headline("Your minimum", counted(lot.min_units, "unit") if lot.min_units else "None"),
            Headline("Guide value of a unit", guide, f"{pays} {size}"),
            *(
                Headline(each.label, lot.money(amounts[each.key]), "For one unit.")
                for each in lot.mechanism.announced
            ),
            Headline("Grading scale", scale, "For one unit.") if scale else None,
        )

    def lot(self) -> SafeString:
        lot = self.exercise.lot
        tabs = Tabs({"The unit and its terms": _terms(lot), "The loss": _layers(lot)})
        return tabs.draw(self.request, self.request.GET)

    def advice(self) -> str:
        lot = self.exercise.lot
        return advice_for(lot, lot.min_units, lot.outlook())

    def if_missed(self) -> str:
        return self.exercise.lot.cost_of_missing()

    def back(self) -> str:
        return Practice.url(firm=self.exercise.firm)

    def run(self, data: Json) -> Done:
        own = practice.bid(self.user, self.exercise, typed_lines(data, self.columns, self.rows))
        return Done(url=own.get_absolute_url(), quiet=True)


def _live_firms(user: User, book: Book) -> list[Member]:
    if user.is_staff or book.is_drill:
        return []
    return list(access.firms(user).filter(book=book))


def _in_the_menu(door: Door) -> Iterator[Entry]:
    for firm in _live_firms(door.user, door.book)[:1]:
        yield Entry(50, Practice.heading, Practice.url(firm=firm))


def _on_the_home_page(user: User, book: Book) -> Iterator[Block]:
    firms = _live_firms(user, book)
    for firm in firms:
        whose = f", as {firm.code}" if len(firms) > 1 else ""
        yield Drawn(Buttons(Button(f"Practise each format{whose}", Practice.url(firm=firm))))


menu_entries.add("practice", _in_the_menu)
member_home.add("49 practice", _on_the_home_page)
