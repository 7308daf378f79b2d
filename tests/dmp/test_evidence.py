import hashlib
import io
import json
import zipfile

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from dmp.config.calculations import calculate
from dmp.config.cli import main
from dmp.config.verify import pack_faults, receipt_faults
from dmp.core.signatures import Checker, Signature
from dmp.store import keys
from tests.files.saving import zipped


@pytest.fixture
def files(default, staff):
    auction = default.open()
    for name, price in (("ash", 100), ("bay", 200), ("ash", 300), ("cob", 400)):
        default.bid(name, (5, -price, price))
    default.award(auction)
    default.sell_rest()
    staff.post(default.group(), "close/")
    default.book_loss()
    archive = zipfile.ZipFile(io.BytesIO(staff.fetch(default.case, "evidence/pack/").content))
    return {name: archive.read(name) for name in archive.namelist()}


def faults(files, trusted=()):
    return "\n".join(pack_faults(zipped(files), Checker(trusted)))


def signed_anew(files):
    """What anyone can do to a pack: give it a true manifest, under a key of their own."""
    kept = {name: content for name, content in files.items() if name != "manifest.json"}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in kept.items()}
    content = {"format": 1, "files": hashes}
    signature = Signature.of(content, Ed25519PrivateKey.generate()).as_json()
    return kept | {"manifest.json": json.dumps({"content": content, "signature": signature})}


def changed(files, part, change, place=0):
    name = [name for name in files if part in name][place]
    content = json.loads(files[name])
    change(content)
    return files | {name: json.dumps(content).encode()}


def test_a_pack_holds_only_under_the_right_key(files):
    assert faults(files) == faults(files, keys.public_keys()) == ""
    assert "not by the key given" in faults(files, ["00" * 32])


def test_each_kind_of_tampering_is_named(files):
    for part, change, named in (
        (
            "auctions/",
            lambda a: a["submissions"][1]["content"]["lines"][0].update(bid="-1"),
            "bid 2 (BAY): its content was changed",
        ),
        ("auctions/", lambda a: a["submissions"].pop(1), "bid 2 (ASH): the chain breaks"),
        ("auctions/", lambda a: a["submissions"].pop(), "does not end at its signed head"),
        (
            "auctions/",
            lambda a: a["submissions"].append(a["submissions"][0]),
            "bid 5 (ASH): the chain breaks",
        ),
        ("auctions/", lambda a: a["submissions"].reverse(), "bid 1 (COB): the chain breaks"),
        ("auctions/", lambda a: a["secret"].update(units=11), "not the one committed to"),
        ("calculations/", lambda c: c["input"]["bids"].pop(), "counted are not the ones submitted"),
        (
            "calculations/",
            lambda c: c["result"].update(proceeds="0.00"),
            "gives a different proceeds",
        ),
        ("calculations/", lambda c: c["input"]["participants"].pop(0), "ASH did not take part"),
        ("calculations/", lambda c: c["input"].update(max_spread="1"), "another max_spread"),
        ("calculations/", lambda c: c["result"].clear(), "gives a different last_look"),
        ("auctions/", lambda a: a["terms"]["invited"].popitem(), "invitations are not the ones"),
        ("events.json", lambda events: events.pop(2), "breaks at event 3"),
        ("manifest.json", lambda manifest: manifest.clear(), "malformed"),
    ):
        assert named in faults(changed(files, part, change))
    assert "is not in the pack" in faults({k: v for k, v in files.items() if "auctions/" not in k})
    assert "different surplus" in faults(
        changed(files, "calculations/", lambda c: c["result"].update(surplus="1"), -1)
    )


def recomputed(change):
    def forge(calculation):
        change(calculation["input"])
        calculation["result"] = calculate(calculation["input"])

    return forge


def test_a_forger_who_recomputes_and_signs_anew_is_still_named(files):
    for change, place, named in (
        (
            lambda terms: terms["parameters"].update(fine_cap=1),
            0,
            "not the one signed at the close",
        ),
        (lambda terms: terms["bids"][0].update(units=1), 0, "not the ones submitted: BAY"),
        (
            lambda terms: terms["members"][0].update(junior={"PEQ01": 1}),
            -1,
            "ASH's junior share in PEQ01 does not follow",
        ),
    ):
        forged = changed(files, "calculations/", recomputed(change), place)
        assert named in faults(signed_anew(forged))
    for part, named in (
        (b'"calc":"waterfall"', "was booked is not in"),
        (b"auction.closed", "events"),
    ):
        thinned = {name: content for name, content in files.items() if part not in content}
        assert named in faults(signed_anew(thinned))


def test_the_command_says_who_signed(files, tmp_path, capsys):
    pack = tmp_path / "pack.zip"
    pack.write_bytes(zipped(signed_anew(files)))
    key = keys.public_keys()[0]
    assert main(["verify", str(pack)]) == 0
    said = capsys.readouterr().out
    assert said.count("Signed by") == 2
    assert "unauthenticated" in said
    assert main(["verify", str(pack), "--key", key]) == 1
    assert "signed by a key that was not given" in capsys.readouterr().out
    assert main(["verify", str(pack), "--key", "mistyped.pub"]) == 2


def test_the_answer_to_a_bid_verifies_as_it_is(default):
    default.open()
    answer = json.dumps(default.bid("ash", (5, -1, 1))).encode()
    assert receipt_faults(answer, Checker(keys.public_keys())) == []
