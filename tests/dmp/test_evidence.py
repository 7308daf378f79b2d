import io
import json
import zipfile

import pytest

from dmp.config.verify import pack_faults
from dmp.core.signatures import Checker
from dmp.store import keys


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
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return "\n".join(pack_faults(out.getvalue(), Checker(trusted)))


def changed(files, part, change, place=0):
    name = [name for name in files if part in name][place]
    content = json.loads(files[name])
    change(content)
    return files | {name: json.dumps(content)}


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
