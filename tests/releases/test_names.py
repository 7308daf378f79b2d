"""A program written against a release still finds its names, and can call them as it did."""

import gzip
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.releases.names import broken_call, find, parameters

RECORDED = sorted(Path(__file__).parent.glob("*/names.json.gz"))


def faults(dotted, names):
    try:
        module = import_module(dotted)
    except ImportError as error:
        yield f"{dotted}: {error}"
        return
    for name, then in names.items():
        try:
            found = find(module, name)
        except AttributeError:
            yield f"{dotted}:{name} is gone"
            continue
        if then is not None and (why := broken_call(found, then)):
            yield f"{dotted}:{name} {why}"


@pytest.mark.parametrize("recorded", RECORDED, ids=lambda path: path.parent.name)
def test_every_public_name_imports_and_takes_its_old_arguments(recorded):
    modules = json.loads(gzip.decompress(recorded.read_bytes()))
    assert "close_out" in modules["dmp.cases.rules.close_out"]
    if found := [fault for dotted, names in modules.items() for fault in faults(dotted, names)]:
        pytest.fail("\n".join(found), pytrace=False)


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, c=2, d=3: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda renamed, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        ("not a function", True),
    ],
)
def test_the_check_tells_a_wider_signature_from_a_broken_one(now, breaks):
    assert bool(broken_call(now, parameters(lambda a, b=1, *, c=2: 0))) == breaks


def test_the_old_registry_imports_before_django_is_set_up():
    program = "from dmp.registry import Gap, Registry, Step, case_steps, readiness"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
