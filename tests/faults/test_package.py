"""The package as a user installs it: in a new environment, away from the checkout."""

import json
import re
import subprocess
import sys
from itertools import cycle

import pytest
import tomlkit

from tests.processes import ROOT, Process, Site

pytestmark = pytest.mark.long


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def install(folder, source):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    venv = folder / "venv"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        [package] = folder.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pins = ROOT / "requirements.lock"
    run(*pip, "--python", venv / "bin/python", "install", "--no-compile", "-c", pins, package)
    return venv / "bin/dmp"


def try_demo(installed, folder):
    """Gives the environment that it ran in."""
    with Site(folder / "data") as site:
        del site.env["PYTHONPATH"]
        command = [installed, "demo", "--port", site.client.base_url.port]
        site.web = Process(command, site.web.ready, env=site.env, cwd=folder)
        password = re.search(r"^  manager +(\S+)", site.web.start().output(), re.M)[1]
        site.sign_in("manager", password)
        for path in (
            "/books/live/rulebooks/",
            "/cases/1/",
            "/api/v2/docs/",
            "/static/dmp/console.css",
            "/static/admin/js/core.js",
        ):
            assert site.client.get(path).status_code == 200
        assert site.client.get("/drills/1/report/?export=pdf").content.startswith(b"%PDF")
    return site.env


def play(installed, scenario, **where):
    played = json.loads(run(installed, "drill", "run", scenario, "--json", **where))
    assert (played["open_positions"], played["ledger_balanced"]) == (0, True)
    return played["calculations"][-1]["input"]["rulebook"]


def test_the_wheel_runs_the_demo_and_a_full_drill(tmp_path):
    installed = install(tmp_path, "wheel")
    assert play(installed, "full", env=try_demo(installed, tmp_path), cwd=tmp_path) == "eurex"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_and_a_drill_under_every_rulebook(source, tmp_path):
    installed = install(tmp_path, source)
    env = try_demo(installed, tmp_path)
    basic = tomlkit.parse((ROOT / "drills/scenarios/basic.toml").read_text())
    for rulebook, collateral in zip(shipped("auctions"), cycle(shipped("collateral"))):
        basic["ccp"] = {"rulebook": rulebook, "collateral_rulebook": collateral}
        (tmp_path / "drill.toml").write_text(tomlkit.dumps(basic))
        assert play(installed, "drill.toml", env=env, cwd=tmp_path) == rulebook


def shipped(app):
    return sorted(path.stem for path in (ROOT / app / "rulebooks").glob("*.toml"))
