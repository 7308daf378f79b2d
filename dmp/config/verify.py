"""`dmp verify`: checks an evidence pack or a receipt, with no database and no network."""

import json
import re
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pkgutil import resolve_name

from dmp.audit.rules import broken_links
from dmp.config.calculations import calculate
from dmp.config.cli import read_input
from dmp.config.packs import Pack, Unchecked, check_document
from dmp.core.calculations import REVISION, as_stored
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.signatures import Checker, Signature

KNOWN_FORMATS = (1,)
MALFORMED = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    Refused,
)
ZIP = b"PK"
PUBLIC_KEY = re.compile("[0-9a-f]{64}")
NAMED_DIFFERENCES = 12
FAULTS_PER_FILE = 1000
NEWER = "was not checked, because a newer release wrote it. Check it with that release."
BOOKED = "waterfall.booked"
DECISIONS = ("auction.awarded", "auction.set_aside", BOOKED)
AUTHENTICATED = "All holds, under the key given."
UNAUTHENTICATED = "Consistent, but unauthenticated: give the CCP's key with --key."


class NewerRules(Exception):
    """A calculation names a revision that this release does not have."""


def _manifest_faults(manifest: Json, files: Pack, checker: Checker) -> Iterator[str]:
    if not checker.signed(manifest["content"], manifest["signature"]):
        yield "its signature does not hold, or is not by the key given"
    elif manifest["content"]["format"] not in KNOWN_FORMATS:
        raise Unchecked(NEWER)
    listed = manifest["content"]["files"]
    for name in sorted({*listed, *files} - {"manifest.json"}):
        if name not in files or name not in listed:
            yield f"{name} was {'dropped' if name in listed else 'added'}"
        elif files.checksum(name) != listed[name]:
            yield f"{name} was changed"


class Witness(Checker):
    """Also notes whose signatures it was shown."""

    def __init__(self, trusted: Iterable[str] = ()) -> None:
        super().__init__(trusted)
        self.signers: set[str] = set()

    def signed(self, content: object, signature: object) -> bool:
        self.signers.add(Signature.model_validate(signature).public_key)
        return super().signed(content, signature)


def _auction_rule(name: str) -> Callable[..., Iterator[str]]:
    """By name, because the base may not import the apps above it."""
    return resolve_name(f"auctions.rules.evidence:{name}")


def _documents(folder: str, files: Pack) -> Iterator[Json]:
    """In the order in which they were made: their names are numbers."""
    names = [name for name in files if name.startswith(f"{folder}/")]
    return (json.loads(files[name]) for name in sorted(names, key=lambda name: (len(name), name)))


def _calculation_of(auction: Json, case: str, files: Pack) -> Json:
    return json.loads(files[f"{case}/{auction['calculation']}"])


@dataclass
class _Awards:
    """Each auction with its calculation, read anew on every pass so that one is held at a time."""

    case: str
    files: Pack

    def __iter__(self) -> Iterator[tuple[Json, Json]]:
        for auction in _documents(f"{self.case}/auctions", self.files):
            yield auction, _calculation_of(auction, self.case, self.files)


def _event_faults(case: str, chain: list[Json], files: Pack) -> Iterator[str]:
    for place in broken_links("", ((each["content"], each["link"]) for each in chain)):
        yield f"the chain of events breaks at event {place}"
    events = [each["content"] for each in chain]
    heads = [each["head"]["content"]["link"] for each in _documents(f"{case}/auctions", files)]
    for event in events:
        if event["action"] == "auction.closed" and not any(h in event["text"] for h in heads):
            yield f"the auction of this event is not in the pack: {event['text']}"
    yield from _report_faults(case, events, files)
    decisions = [event["action"] for event in events if event["action"] in DECISIONS]
    if decisions[-1:] == [BOOKED]:
        yield from _booking_faults(case, files)


def _report_faults(case: str, events: list[Json], files: Pack) -> Iterator[str]:
    issued = [event["text"] for event in events if event["action"] == "report.issued"]
    for number, text in enumerate(issued, start=1):
        name = f"{case}/reports/{number}.pdf"
        if name not in files or not text.endswith(files.checksum(name)):
            yield f"situation report {number} is missing, or is not the file that was issued"


def _booking_faults(case: str, files: Pack) -> Iterator[str]:
    """No auction has ended since the booking, so the latest waterfall must reflect them all."""
    calculations = _documents(f"{case}/calculations", files)
    runs = deque((each for each in calculations if each["input"]["calc"] == "waterfall"), maxlen=1)
    if not runs:
        yield "the waterfall that was booked is not in the pack"
        return
    results = _Awards(case, files)
    for fault in _auction_rule("share_faults")(results, runs[-1]["input"]):
        yield f"{runs[-1]['title']}: {fault}"


def _differences(stated: Json, again: Json) -> Iterator[str]:
    for key in sorted({*stated, *again}):
        if isinstance(stated.get(key), dict) and isinstance(again.get(key), dict):
            yield from (f"{key}.{below}" for below in _differences(stated[key], again[key]))
        elif stated.get(key) != again.get(key):
            yield key


def _calculation_faults(calculation: Json) -> Iterator[str]:
    if as_stored(calculation["input"])["revision"] > REVISION:
        raise NewerRules
    found = _differences(calculation["result"], calculate(as_stored(calculation["input"])))
    # The working is prose, which a later release may word differently.
    if differing := [key for key in found if key != "working"]:
        yield f"recomputing gives a different {', '.join(differing[:NAMED_DIFFERENCES])}"


def _file_faults(name: str, files: Pack, checker: Checker) -> Iterator[str]:
    case, _, own_name = name.partition("/")
    if own_name.startswith("reports/"):
        # A PDF, which the manifest and the event of its issue vouch for.
        return
    content = json.loads(files[name])
    if name == "manifest.json":
        yield from _manifest_faults(content, files, checker)
    elif own_name == "events.json":
        yield from _event_faults(case, content, files)
    elif own_name.startswith("calculations/"):
        yield from (f"{content['title']}: {fault}" for fault in _calculation_faults(content))
    elif own_name.startswith("auctions/"):
        calculation = _calculation_of(content, case, files)
        faults = _auction_rule("auction_faults")(content, calculation, checker)
        yield from (f"{content['title']}: {fault}" for fault in faults)


def pack_faults(content: bytes, checker: Checker, *, limited: bool = True) -> list[str]:
    files = Pack(content, limited=limited)
    cases = {name.partition("/")[0] for name in files if "/" in name}
    needed = {"manifest.json", *(f"{case}/events.json" for case in cases)}
    faults, newer = [], False
    for name in sorted({*files, *needed}):
        try:
            for fault in islice(_file_faults(name, files, checker), FAULTS_PER_FILE):
                faults.append(f"{name}: {fault}")
        except NewerRules:
            newer = True
        except Unchecked:
            raise
        except MALFORMED:
            faults.append(f"{name}: it, or a file that it needs, is missing or malformed")
    # Naming a later revision must not hide a change from the manifest.
    if newer and not any(fault.startswith("manifest.json") for fault in faults):
        raise Unchecked(NEWER)
    return faults


def _proof(content: bytes) -> Json:
    """A downloaded receipt or commitment, or the API's whole answer to a bid."""
    proof = json.loads(content)
    return proof.get("receipt", proof)


def receipt_faults(content: bytes, checker: Checker) -> list[str]:
    try:
        proof = _proof(content)
        rule = _auction_rule("proof_faults" if "entry" in proof else "commitment_faults")
        return list(rule(proof, checker))
    except MALFORMED:
        raise Invalid.at("pack", "is neither an evidence pack nor a receipt") from None


def _keys_in(text: str) -> list[str]:
    words = text.lower().split()
    return words if all(map(PUBLIC_KEY.fullmatch, words)) else []


def _trusted_keys(given: list[str]) -> list[str]:
    """Each is a key, or a file of keys."""
    trusted = []
    for each in given:
        found = _keys_in(each) or _keys_in(read_input(each).decode(errors="replace"))
        if not found:
            raise Invalid.at("--key", "must be 64 hex digits, or a file of such keys")
        trusted += found
    return trusted


def _what_was_checked(content: bytes) -> str:
    if content.startswith(ZIP):
        names = list(Pack(content, limited=False))
        auctions = sum("/auctions/" in name for name in names)
        calculations = sum("/calculations/" in name for name in names)
        return f"Checked {auctions} auction(s) and recomputed {calculations} calculation(s)."
    proof = _proof(content)
    if "entry" not in proof:
        return "The commitment is signed."
    return "The bid is in the signed chain." if "head" in proof else "The bid was received."


def _faults(content: bytes, checker: Checker, limited: bool) -> list[str]:
    """A crash would exit with 1, which says that the evidence is false."""
    try:
        if content.startswith(ZIP):
            return pack_faults(content, checker, limited=limited)
        if limited:
            check_document("it", content)
        return receipt_faults(content, checker)
    except Refused:
        raise
    except MemoryError:
        raise Unchecked("was not checked, because this machine ran out of memory") from None
    except Exception as error:
        raise Unchecked(f"was not checked, because of an error here: {error!r}") from error


def verify(options: Namespace) -> int:
    trusted = _trusted_keys(options.key)
    content = read_input(options.pack)
    witness = Witness(trusted)
    faults = _faults(content, witness, limited=not getattr(options, "no_limits", False))
    signers = sorted(witness.signers)
    if trusted and (strangers := [key for key in signers if key not in trusted]):
        faults.insert(0, f"signed by a key that was not given: {', '.join(strangers)}")
    if options.json:
        verdict = {"holds": not faults, "authenticated": bool(trusted) and not faults}
        print(json.dumps(verdict | {"faults": faults, "signed_by": signers}))
    elif faults:
        print("FAILED", *faults, sep="\n")
    else:
        print(_what_was_checked(content))
        print(*(f"Signed by {key}" for key in signers), sep="\n")
        print(AUTHENTICATED if trusted else UNAUTHENTICATED)
    return 1 if faults else 0
