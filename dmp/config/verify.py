"""`dmp verify`: checks an evidence pack or a receipt, with no database and no network."""

import hashlib
import io
import json
import zipfile
import zlib
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name

from dmp.audit.rules import broken_links
from dmp.config.calculations import calculate
from dmp.config.cli import read_input
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.signatures import Checker

KNOWN_FORMATS = (1,)
MALFORMED = (KeyError, TypeError, ValueError, AttributeError, IndexError, RecursionError, Refused)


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


def _missing_auctions(folder: str, events: list[Json], files: dict[str, bytes]) -> Iterator[str]:
    held = (content for name, content in files.items() if name.startswith(f"{folder}/auctions/"))
    heads = [json.loads(content)["head"]["content"]["link"] for content in held]
    for event in (each["content"] for each in events):
        if event["action"] == "auction.closed" and not any(h in event["text"] for h in heads):
            yield f"the auction of this event is not in the pack: {event['text']}"


def _file_faults(name: str, files: dict[str, bytes], checker: Checker) -> Iterator[str]:
    folder, _, own_name = name.partition("/")
    content = json.loads(files[name])
    if name == "manifest.json":
        yield from _manifest_faults(content, files, checker)
    elif own_name == "events.json":
        for place in broken_links("", ((each["content"], each["link"]) for each in content)):
            yield f"the chain of events breaks at event {place}"
        yield from _missing_auctions(folder, content, files)
    elif own_name.startswith("calculations/"):
        stated = content["result"]
        again = calculate(content["input"])
        # The working is prose, which a later release may word differently.
        if differing := sorted(
            key for key in {*stated, *again} - {"working"} if stated.get(key) != again.get(key)
        ):
            yield f"{content['title']}: recomputing gives a different {', '.join(differing)}"
    elif own_name.startswith("auctions/"):
        calculation = json.loads(files[f"{folder}/{content['calculation']}"])
        faults = resolve_name("auctions.rules.evidence:auction_faults")(
            content, calculation, checker
        )
        yield from (f"{content['title']}: {fault}" for fault in faults)


def pack_faults(content: bytes, checker: Checker) -> list[str]:
    files, faults = _unpacked(content), []
    for name in sorted({*files, "manifest.json"}):
        try:
            faults += [f"{name}: {fault}" for fault in _file_faults(name, files, checker)]
        except MALFORMED:
            faults.append(f"{name}: it, or a file that it needs, is missing or malformed")
    return faults


def receipt_faults(content: bytes, checker: Checker) -> list[str]:
    try:
        proof = json.loads(content)
        kind = "proof" if "entry" in proof else "commitment"
        return list(resolve_name(f"auctions.rules.evidence:{kind}_faults")(proof, checker))
    except MALFORMED:
        raise Invalid.at("pack", "is neither an evidence pack nor a receipt") from None


def verify(options: Namespace) -> int:
    given = [Path(key).read_text() if Path(key).is_file() else key for key in options.key]
    trusted = [key.lower() for text in given for key in text.split()]
    content = read_input(options.pack)
    if options.key and not trusted:
        raise Invalid.at("--key", "is empty")
    is_pack = content.startswith(b"PK")
    faults = (pack_faults if is_pack else receipt_faults)(content, Checker(trusted))
    if options.json:
        print(
            json.dumps(
                {
                    "holds": not faults,
                    "authenticated": bool(trusted) and not faults,
                    "faults": faults,
                }
            )
        )
    elif faults:
        print("FAILED", *faults, sep="\n")
    else:
        if not is_pack and "entry" in (proof := json.loads(content)):
            print(f"The bid {'is in the signed chain' if 'head' in proof else 'was received'}.")
        print(
            "All holds, under the key given."
            if trusted
            else "Consistent, but unauthenticated: give the CCP's key with --key."
        )
    return 1 if faults else 0
