"""The `dmp` command."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name

from dmp.config.calculations import calculate
from dmp.core.documents import read_json
from dmp.core.errors import Invalid, Problem, Refused

REFUSED = 2


def read_input(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise Invalid.at(name, f"cannot be read: {error.strerror}") from None


def calc(options: Namespace) -> None:
    content = read_input(options.file)
    lines = [(number, line) for number, line in enumerate(content.splitlines(), 1) if line.strip()]
    piped_lines = options.file == "-" and len(lines) > 1 and _is_whole(lines[0][1])
    if not (options.file.endswith(".jsonl") or piped_lines):
        print(json.dumps(calculate(read_json(content)), indent=2))
        return
    results, problems = [], list[Problem]()
    for number, line in lines:
        try:
            results.append(json.dumps(calculate(read_json(line))))
        except Invalid as error:
            problems += [Problem(f"line {number}", str(each)) for each in error.problems]
    if problems:
        raise Invalid(problems)
    print(*results, sep="\n")


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(read_json(line), dict)
    except Invalid:
        return False


def parser() -> ArgumentParser:
    root = ArgumentParser(prog="dmp", description="Default management for a clearing house.")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, target: str, about: str, *positional: str) -> ArgumentParser:
        each = commands.add_parser(name, help=about, description=about)
        each.set_defaults(target=target)
        for argument in positional:
            each.add_argument(argument)
        return each

    here, upkeep = "dmp.config.commands:", "dmp.config.upkeep:"
    for name, about in (("demo", "Serve a fictional CCP."), ("serve", "Serve without demo data.")):
        server = command(name, here + name, about)
        server.add_argument("--port", type=int, default=8000)
        server.add_argument("--host", default="127.0.0.1")
    command("worker", here + "worker", "Run a Celery worker; needs REDIS_URL.").add_argument(
        "--concurrency", type=int, default=4
    )
    command("scheduler", here + "scheduler", "Queue the jobs that fall due; needs REDIS_URL.")
    command(
        "calc", "dmp.config.cli:calc", "Run a calculation document; - is standard input.", "file"
    )
    read = command("read", here + "read", "Parse an import file, saving nothing.", "kind", "file")
    read.add_argument("--decimal", choices=[".", ","], default="")
    read.add_argument("--dates", choices=["dmy", "mdy"], default="")
    read.add_argument("--json", action="store_true", help="the output is JSON in any case")
    drill = command("drill", here + "drill", "Play a whole default, unattended.")
    drill.add_argument("action", choices=["run"])
    drill.add_argument("scenario", metavar="NAME_OR_FILE")
    drill.add_argument("--seed", type=int)
    drill.add_argument("--json", action="store_true")
    drill.add_argument("--pack", metavar="FILE", help="also write the evidence pack")
    verify = command(
        "verify",
        "dmp.config.verify:verify",
        "Check an evidence pack or a receipt, offline.",
        "pack",
    )
    verify.add_argument(
        "--key", action="append", default=[], help="the CCP's public key, in hex or a file"
    )
    verify.add_argument("--json", action="store_true")
    command("migrate", here + "migrate", "Bring the database up to date.")
    command(
        "add-staff", upkeep + "add_staff", "Create one of the first two staff users.", "username"
    )
    command("keys", upkeep + "show_keys", "Print the public keys, newest first.").add_argument(
        "--rotate", action="store_true", help="first add new sealing and signing keys"
    )
    command("backup", upkeep + "backup", "Write the data and keys to one file.", "file")
    command(
        "restore",
        upkeep + "restore",
        "Load a backup into an empty database of either kind.",
        "file",
    )
    return root


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
    try:
        return resolve_name(options.target)(options) or 0
    except Refused as refusal:
        print(refusal, file=sys.stderr)
        return REFUSED
    except (KeyboardInterrupt, BrokenPipeError):
        return 130
