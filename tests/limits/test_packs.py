"""`dmp verify` exits with 1 only for evidence that is false, and with 2 if it cannot tell."""

import hashlib
import json
import zipfile

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from dmp.config.cli import main
from dmp.core.signatures import Signature

CASE = {"case-1/events.json": b"[]"}
LATER = {"case-1/calculations/1.json": b'{"title": "Loss", "input": {"revision": 99}}'}


@pytest.fixture
def verify(tmp_path, capsys):
    def run(files, *flags, format=1, added=None, method=zipfile.ZIP_DEFLATED):
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        content = {"format": format, "files": hashes}
        signature = Signature.of(content, Ed25519PrivateKey.generate()).as_json()
        manifest = {"manifest.json": json.dumps({"content": content, "signature": signature})}
        with zipfile.ZipFile(tmp_path / "pack.zip", "w", method) as archive:
            for name, data in (files | manifest | (added or {})).items():
                archive.writestr(name, data)
        return main(["verify", str(tmp_path / "pack.zip"), *flags]), "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("limit", ["EVIDENCE_BYTES", "UNPACKED_BYTES", "EVIDENCE_VALUES"])
def test_a_pack_over_a_limit_is_checked_only_on_request(verify, monkeypatch, limit):
    monkeypatch.setattr(f"dmp.core.limits.{limit}", 1000)
    files = CASE | {"case-1/case.json": json.dumps([0] * 2000).encode()}
    code, said = verify(files)
    assert (code, "was not checked" in said, "--no-limits" in said) == (2, True, True)
    assert verify(files, "--no-limits")[0] == 0


def test_so_is_one_whose_packing_hides_its_size(verify):
    assert verify(CASE, method=zipfile.ZIP_BZIP2)[0] == 2
    assert verify(CASE, "--no-limits", method=zipfile.ZIP_BZIP2)[0] == 0


@pytest.mark.parametrize("error", [MemoryError, OSError])
def test_a_failure_of_the_checker_is_no_forgery(verify, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("dmp.config.verify.broken_links", fail)
    code, said = verify(CASE)
    assert (code, "was not checked" in said) == (2, True)


def test_nor_is_a_newer_release(verify):
    for code, said in (verify(CASE, format=99), verify(CASE | LATER)):
        assert (code, "newer release" in said) == (2, True)


def test_a_forger_cannot_plead_a_newer_release(verify):
    code, said = verify(CASE, added=LATER)
    assert (code, "was added" in said) == (1, True)
