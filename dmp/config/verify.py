"""`dmp verify`: checks an evidence pack or a receipt, with no database and no network."""

import hashlib
import io
import json
import re
import zipfile
import zlib
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from pkgutil import resolve_name

from dmp.audit.rules import broken_links
from dmp.config.calculations import calculate
from dmp.config.cli import read_input
from dmp.core import limits
from dmp.core.calculations import as_stored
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
BOOKED = "waterfall.booked"
DECISIONS = ("auction.awarded", "auction.set_aside", BOOKED)
AUTHENTICATED = "All holds, under the key given."
UNAUTHENTICATED = "Consistent, but unauthenticated: give the CCP's key with --key."


def _unpacked(content: bytes) -> dict[str, bytes]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
            raise Invalid.at("pack", "unpacks to more than the limit")
        if len(set(archive.namelist())) < len(archive.namelist()):
            raise Invalid.at("pack", "holds two files of one name")
        return {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError):
        raise Invalid.at("pack", "is not a readable zip file") from None


def _manifest_faults(manifest: Json, files: dict[str, bytes], checker: Checker) -> Iterator[str]:
    if manifest["content"]["format"] not in KNOWN_FORMATS:
        yield "its format is newer than this release"
    if not checker.signed(manifest["content"], manifest["signature"]):
        yield "its signature does not hold, or is not by the key given"
    listed = manifest["content"]["files"]
    for name in sorted({*listed, *files} - {"manifest.json"}):
        if name not in files or name not in listed:
            yield f"{name} was {'dropped' if name in listed else 'added'}"
        elif hashlib.sha256(files[name]).hexdigest() != listed[name]:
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


def _documents(folder: str, files: dict[str, bytes]) -> Iterator[Json]:
    """In the order in which they were made: their names are numbers."""
    names = [name for name in files if name.startswith(f"{folder}/")]
    return (json.loads(files[name]) for name in sorted(names, key=lambda name: (len(name), name)))


def _calculation_of(auction: Json, case: str, files: dict[str, bytes]) -> Json:
    return json.loads(files[f"{case}/{auction['calculation']}"])


def _event_faults(case: str, chain: list[Json], files: dict[str, bytes]) -> Iterator[str]:
    for place in broken_links("", ((each["content"], each["link"]) for each in chain)):
        yield f"the chain of events breaks at event {place}"
    events = [each["content"] for each in chain]
    auctions = list(_documents(f"{case}/auctions", files))
    heads = [auction["head"]["content"]["link"] for auction in auctions]
    for event in events:
        if event["action"] == "auction.closed" and not any(h in event["text"] for h in heads):
            yield f"the auction of this event is not in the pack: {event['text']}"
    decisions = [event["action"] for event in events if event["action"] in DECISIONS]
    if decisions[-1:] == [BOOKED]:
        yield from _booking_faults(case, auctions, files)


def _booking_faults(case: str, auctions: list[Json], files: dict[str, bytes]) -> Iterator[str]:
    """No auction has ended since the booking, so the latest waterfall must reflect them all."""
    calculations = _documents(f"{case}/calculations", files)
    runs = [each for each in calculations if each["input"]["calc"] == "waterfall"]
    if not runs:
        yield "the waterfall that was booked is not in the pack"
        return
    results = [(auction, _calculation_of(auction, case, files)) for auction in auctions]
    for fault in _auction_rule("share_faults")(results, runs[-1]["input"]):
        yield f"{runs[-1]['title']}: {fault}"


def _differences(stated: Json, again: Json) -> Iterator[str]:
    for key in sorted({*stated, *again}):
        if isinstance(stated.get(key), dict) and isinstance(again.get(key), dict):
            yield from (f"{key}.{below}" for below in _differences(stated[key], again[key]))
        elif stated.get(key) != again.get(key):
            yield key


def _calculation_faults(calculation: Json) -> Iterator[str]:
    found = _differences(calculation["result"], calculate(as_stored(calculation["input"])))
    # The working is prose, which a later release may word differently.
    if differing := [key for key in found if key != "working"]:
        yield f"recomputing gives a different {', '.join(differing[:NAMED_DIFFERENCES])}"


def _file_faults(name: str, files: dict[str, bytes], checker: Checker) -> Iterator[str]:
    case, _, own_name = name.partition("/")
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


def pack_faults(content: bytes, checker: Checker) -> list[str]:
    files = _unpacked(content)
    cases = {name.partition("/")[0] for name in files if "/" in name}
    needed = {"manifest.json", *(f"{case}/events.json" for case in cases)}
    faults = []
    for name in sorted({*files, *needed}):
        try:
            for fault in _file_faults(name, files, checker):
                faults.append(f"{name}: {fault}")
        except MALFORMED:
            faults.append(f"{name}: it, or a file that it needs, is missing or malformed")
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
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
        names = [entry.filename for entry in entries if not entry.is_dir()]
        auctions = sum("/auctions/" in name for name in names)
        calculations = sum("/calculations/" in name for name in names)
        return f"Checked {auctions} auction(s) and recomputed {calculations} calculation(s)."
    proof = _proof(content)
    if "entry" not in proof:
        return "The commitment is signed."
    return "The bid is in the signed chain." if "head" in proof else "The bid was received."


def verify(options: Namespace) -> int:
    trusted = _trusted_keys(options.key)
    content = read_input(options.pack)
    witness = Witness(trusted)
    faults = (pack_faults if content.startswith(ZIP) else receipt_faults)(content, witness)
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
