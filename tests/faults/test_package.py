"""The package as a user installs it: in a new environment, away from the checkout."""

import json
import re
import subprocess
import sys

import pytest

from tests.processes import ROOT, Process, Site

pytestmark = pytest.mark.long


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.fixture
def installed(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    venv = tmp_path / "venv"
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    [wheel] = tmp_path.glob("*.whl")
    pins = ROOT / "requirements.lock"
    run(*pip, "--python", venv / "bin/python", "install", "--no-compile", "-c", pins, wheel)
    return venv / "bin/dmp"


def test_the_wheel_runs_the_demo_and_a_full_drill(installed, tmp_path):
    with Site(tmp_path / "data") as site:
        del site.env["PYTHONPATH"]
        command = [installed, "demo", "--port", site.client.base_url.port]
        site.web = Process(command, site.web.ready, env=site.env, cwd=tmp_path)
        password = re.search(r"^  manager +(\S+)", site.web.start().output(), re.M)[1]
        site.sign_in("manager", password)
        for path in (
            "/books/live/rulebooks/",
            "/static/dmp/console.css",
            "/static/admin/js/core.js",
        ):
            assert site.client.get(path).status_code == 200
        assert site.client.get("/drills/1/report/?export=pdf").content.startswith(b"%PDF")
    played = json.loads(
        run(installed, "drill", "run", "full", "--json", env=site.env, cwd=tmp_path)
    )
    assert (played["open_positions"], played["ledger_balanced"]) == (0, True)
