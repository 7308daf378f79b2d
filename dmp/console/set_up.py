"""The steps from an empty installation to a CCP that is ready, and where each stands."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from django.db.models import Q

from dmp.approvals.models import Approval
from dmp.books.models import Book
from dmp.cases.services.timetable import timetable_in_force
from dmp.console import own_ccp
from dmp.console.registries import currencies_in_use, first_files
from dmp.core.calendar import calendar_in_words
from dmp.core.gaps import Gap
from dmp.core.words import counted, first_few
from dmp.files.models import Upload
from dmp.market import quotes
from dmp.rulebooks.catalogue import chosen_edition
from dmp.rulebooks.currency import other_currency_caution
from dmp.rulebooks.services import RulebookChoice, faults
from dmp.users.models import User


class State(StrEnum):
    DONE = "done"
    # A default stands in, and nobody has confirmed it.
    ASSUMED = "assumed"
    MISSING = "missing"
    OPTIONAL = "optional"


@dataclass(frozen=True)
class SetUpStep:
    # A setting's name, or a kind of file.
    key: str
    title: str
    state: State
    detail: str
    waiting: Approval | None = None

    @property
    def is_open(self) -> bool:
        return self.state in (State.ASSUMED, State.MISSING)


def _set(is_set: object) -> State:
    return State.DONE if is_set else State.ASSUMED


def _waiting(book: Book, kind: str) -> Approval | None:
    return book.approvals.waiting().filter(kind=kind).first()


def _waiting_import(book: Book, kind: str) -> Approval | None:
    uploads = book.uploads.filter(kind=kind, state=Upload.State.AWAITING_APPROVAL)
    ids = [str(pk) for pk in uploads.values_list("pk", flat=True)]
    waiting = book.approvals.waiting().filter(kind="import_file")
    return next((each for each in waiting if each.payload["upload"] in ids), None) if ids else None


def _was_done(book: Book, kind: str) -> bool:
    done = Q(action=f"{kind}.approved") | Q(action=f"{kind}.unapproved")
    return book.events.filter(done, case_number=None).exists()


def _currency(book: Book) -> SetUpStep:
    kind = own_ccp.CurrencyChoice.kind
    state = _set(own_ccp.amounts_held(book) or _was_done(book, kind))
    return SetUpStep("currency", "Currency", state, book.currency, _waiting(book, kind))


def currency_unset(book: Book) -> list[str]:
    """For whoever imports a file, or approves it, without having been through the set-up."""
    if book.is_drill or not _currency(book).is_open:
        return []
    return [
        f"The CCP's currency has not been set, and is {book.currency} for now. The first amounts "
        "that are saved fix it for good. If you count in another, set it first under Data, Set-up."
    ]


def _calendars_differ(book: Book) -> str:
    if (of_cases := own_ccp.calendar_in_force(book)) == book.calendar:
        return ""
    return (
        f"Cases follow the rulebook's {of_cases.name}, but collateral and the fund follow "
        f"{book.calendar.name}."
    )


def _zones_differ(book: Book) -> str:
    if (of_cases := timetable_in_force(book).time_zone) == str(book.zone):
        return ""
    return f"Times are shown in {book.zone}, but the rulebook sets deadlines in {of_cases}."


def _second_person() -> SetUpStep:
    if (count := User.active_staff().count()) >= 2:
        return SetUpStep("staff", "Second staff user", State.DONE, counted(count, "staff user"))
    detail = (
        "From here on a second person approves. So that nobody can create their own approver, "
        "the host's operator adds this user, with: dmp add-staff NAME"
    )
    return SetUpStep("staff", "Second staff user", State.MISSING, detail)


def _rulebook(book: Book) -> SetUpStep:
    chosen = _was_done(book, RulebookChoice.kind) or book.cases.exists()
    lines = [
        f"{chosen_edition(book).label}.",
        f"For collateral: {chosen_edition(book, 'collateral').label}.",
        *other_currency_caution(chosen_edition(book)),
        *(broken := [f"This cannot work: {f.parameter}: {f.cause}." for f in faults(book)]),
    ]
    state = State.MISSING if broken else _set(chosen)
    waiting = _waiting(book, RulebookChoice.kind)
    return SetUpStep("rulebook", "Rulebook", state, " ".join(lines), waiting)


def _rates(book: Book) -> SetUpStep:
    used = {code for provider in currencies_in_use.values() for code in provider(book)}
    rates = quotes.rates(book)
    foreign = sorted(used - {book.currency})
    if lacking := [code for code in foreign if not rates.cross.rate(code, book.currency)]:
        state, detail = State.MISSING, f"No rate links {book.currency} with {', '.join(lacking)}."
    elif linked := rates.cross.per(book.currency):
        newest = max(quote.date for quote in rates.quotes)
        state = State.DONE
        detail = f"{book.currency} is linked with {', '.join(linked)}. The newest is of {newest}."
    else:
        state, detail = State.OPTIONAL, f"Needed once anything is not in {book.currency}."
    return SetUpStep("fx_rates", "FX rates", state, detail)


def settings_steps(book: Book) -> list[SetUpStep]:
    return [
        SetUpStep("name", "Name", _set(book.ccp_name), book.ccp_name),
        _currency(book),
        SetUpStep(
            "time_zone",
            "Time zone",
            _set(book.time_zone),
            _zones_differ(book) or str(book.zone),
            _waiting(book, own_ccp.ZoneChoice.kind),
        ),
        SetUpStep(
            "calendar",
            "Calendar",
            _set(book.calendar_name),
            _calendars_differ(book) or calendar_in_words(own_ccp.calendar_in_force(book)),
            _waiting(book, own_ccp.CalendarChoice.kind),
        ),
        _second_person(),
        _rulebook(book),
        _rates(book),
    ]


def file_steps(book: Book) -> list[SetUpStep]:
    steps = []
    for kind, each in sorted(first_files.items(), key=lambda entry: entry[1].place):
        lacking = State.MISSING if each.required else State.OPTIONAL
        state, detail = (State.DONE if each.stored(book).exists() else lacking), each.why
        if state is State.DONE and (codes := sorted(each.left_out(book))):
            detail += f" None yet for {first_few(codes)}."
        title = kind.replace("_", " ").capitalize()
        steps.append(SetUpStep(kind, title, state, detail, _waiting_import(book, kind)))
    return steps


def lacks_files(book: Book) -> bool:
    return any(each.required and not each.stored(book).exists() for each in first_files.values())


def unfinished(book: Book) -> Iterator[Gap]:
    """Staff and rules have gaps of their own."""
    if book.is_drill:
        return
    for step in (_rates(book), *file_steps(book)):
        if step.state is State.MISSING:
            yield Gap("Set-up unfinished", step.title, step.detail)
    for name, differ in (("Time zone", _zones_differ(book)), ("Calendar", _calendars_differ(book))):
        if differ:
            yield Gap("Set-up unfinished", name, differ)
