"""An auction as a calculation document, and the checks that make it one."""

from collections.abc import Iterator

from auctions.rules.formats import Format, calculated_formats, format_named
from auctions.rules.terms import AuctionTerms
from auctions.rules.terms import Line as Line
from auctions.rules.terms import Participant as Participant
from auctions.rules.terms import Side as Side
from auctions.rules.terms import Units as Units
from dmp.core.documents import Json, parse, require_unique
from dmp.core.errors import Invalid, Problem


def read_terms(document: Json) -> AuctionTerms:
    """In the schema of its own format."""
    name = document.get("format")
    format = calculated_formats().get(name) if isinstance(name, str) else None
    return parse(format.schema if format else AuctionTerms, document)


def check_terms(terms: AuctionTerms) -> None:
    if (format := calculated_formats().get(terms.format)) is None:
        raise Invalid.at("format", f"must be one of {', '.join(calculated_formats())}")
    require_unique("participants", (each.id for each in terms.participants))
    checks = (_key_problems, _participant_problems, _line_problems)
    if problems := [problem for check in checks for problem in check(terms, format)]:
        raise Invalid(problems)


def _key_problems(terms: AuctionTerms, format: Format) -> Iterator[Problem]:
    keys = {key for each in calculated_formats().values() for key in each.required | each.optional}
    for key in sorted(keys):
        given = getattr(terms, key, None) is not None
        if key in format.required and not given:
            yield Problem(key, f"is required in a {format.name} auction")
        elif given and key not in format.required | format.optional:
            yield Problem(key, f"does not apply to a {format.name} auction")
    if not format.divisible and terms.size != 1:
        yield Problem("units", f"a {format.name} auction has one unit")


def _participant_problems(terms: AuctionTerms, format: Format) -> Iterator[Problem]:
    members = {each.id for each in terms.participants if each.via is None}
    for index, each in enumerate(terms.participants):
        place = f"participants[{index}]"
        if each.via is not None and each.via not in members:
            yield Problem(f"{place}.via", f"{each.via!r} is not a member in this auction")
        if each.via is not None and (each.min_units or each.margin):
            yield Problem(place, "a client bidding via its member has no minimum of its own")
        if not format.divisible and (each.min_units or 0) > 1:
            yield Problem(f"{place}.min_units", f"is at most 1 in a {format.name} auction")


def _line_problems(terms: AuctionTerms, format: Format) -> Iterator[Problem]:
    known = {each.id for each in terms.participants}
    for index, line in enumerate(terms.bids):
        if "by" not in line.model_fields_set:
            yield Problem(f"bids[{index}].by", "is required")
        elif line.by not in known:
            yield Problem(f"bids[{index}].by", f"{line.by!r} is not a participant")
        for field, cause in format.shape_problems(line):
            yield Problem(f"bids[{index}].{field}", cause)
        if line.all_or_nothing and line.units not in (None, terms.units):
            yield Problem(f"bids[{index}].units", "all-or-nothing prices the whole size")


# Released under these names.
TWO_SIDED = tuple(name for name, each in calculated_formats().items() if each.two_sided)
REQUIRED = {name: set(each.required) for name, each in calculated_formats().items()}
OPTIONAL = {name: set(each.optional) for name, each in calculated_formats().items()}


class AuctionDocument(AuctionTerms):
    def check(self) -> None:
        check_terms(self)


def shape_problems(line: Line, format: str) -> Iterator[tuple[str, str]]:
    return format_named(format).shape_problems(line)
