"""The `dmp` command."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name

from dmp.config.calculations import calculate
from dmp.core.documents import read_json
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.stack import with_room

REFUSED = 2


def read_input(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise Invalid.at(name, f"cannot be read: {error.strerror}") from None
    except MemoryError:
        raise Invalid.at(name, "cannot be read: it does not fit in memory") from None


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
        each.set_defaults(target=f"dmp.config.{target}")
        for argument in positional:
            each.add_argument(argument)
        return each

    _add_servers(command)
    _add_work(command)
    _add_upkeep(command)
    return root


def _add_servers(command: Callable[..., ArgumentParser]) -> None:
    for name, about in (("demo", "Serve a fictional CCP."), ("serve", "Serve without demo data.")):
        server = command(name, f"commands:{name}", about)
        server.add_argument("--port", type=int, default=8000)
        server.add_argument("--host", default="127.0.0.1")
        if name == "serve":
            server.add_argument(
                "--workers", type=int, default=1, help="web processes; several need PostgreSQL"
            )
    worker = command("worker", "commands:worker", "Run a Celery worker; needs REDIS_URL.")
    worker.add_argument("--concurrency", type=int, default=4)
    command("scheduler", "commands:scheduler", "Queue the jobs that fall due; needs REDIS_URL.")


def _add_work(command: Callable[..., ArgumentParser]) -> None:
    command("calc", "cli:calc", "Run a calculation document; - is standard input.", "file")
    read = command("read", "commands:read", "Parse an import file, saving nothing.", "kind", "file")
    read.add_argument("--decimal", choices=[".", ","], default="")
    read.add_argument("--dates", choices=["dmy", "mdy"], default="")
    read.add_argument("--sheet", default="", help="of a workbook with the table on several")
    read.add_argument("--party", default="", help="for FpML: the holder's id or LEI")
    read.add_argument("--quarter", default="", help="of a disclosure with several: 2018Q2")
    read.add_argument("--json", action="store_true", help="the output is JSON in any case")
    drill = command("drill", "commands:drill", "Play a whole default, unattended.")
    drill.add_argument("action", choices=["run"])
    drill.add_argument("scenario", metavar="NAME_OR_FILE")
    drill.add_argument("--seed", type=int)
    drill.add_argument("--json", action="store_true")
    drill.add_argument("--pack", metavar="FILE", help="also write the evidence pack")
    verify = command(
        "verify", "verify:verify", "Check an evidence pack or a receipt, offline.", "pack"
    )
    verify.add_argument(
        "--key", action="append", default=[], help="the CCP's public key, in hex or a file"
    )
    verify.add_argument("--json", action="store_true")
    verify.add_argument("--no-limits", action="store_true", help="for a huge pack that you trust")


def _add_upkeep(command: Callable[..., ArgumentParser]) -> None:
    command("migrate", "database:migrate", "Bring the database up to date.")
    staff = command("add-staff", "upkeep:add_staff", "Create one of the first two staff users.")
    staff.add_argument("username")
    staff.add_argument("--email", default="", help="for notices, resets and single sign-on")
    link = command("password-link", "upkeep:password_link", "Print a link that sets a password.")
    link.add_argument("username")
    link.add_argument(
        "--reset-second-factor", action="store_true", help="if no two other staff users can do it"
    )
    keys = command("keys", "upkeep:show_keys", "Print the public keys, newest first.")
    keys.add_argument("--rotate", action="store_true", help="first add new keys")
    keys.add_argument(
        "--give-up-lost", action="store_true", help="go on without lost keys, and their bids"
    )
    command("backup", "backups:backup", "Write the data and keys to one file.", "file")
    command("restore", "backups:restore", "Load a backup into an empty database.", "file")


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
    try:
        return with_room(resolve_name(options.target), options) or 0
    except Refused as refusal:
        print(refusal, file=sys.stderr)
        return REFUSED
    except (KeyboardInterrupt, BrokenPipeError):
        return 130
