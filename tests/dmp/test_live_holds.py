import asyncio

from dmp.store import live


def test_in_a_long_burst_staff_hear_first_and_bidders_once_it_ends(monkeypatch):
    sent, bids_in_flight = [], [1]

    async def send(changes):
        sent.append(sorted(changes))
        bids_in_flight.clear()

    async def burst():
        live._gather({live.STAFF: {"auction-1"}, "member-7": {live.BIDS}})
        await asyncio.gather(*live._sending)

    monkeypatch.setattr(live, "_send", send)
    monkeypatch.setattr(live, "_is_busy", lambda: bids_in_flight)
    monkeypatch.setattr(live, "LONGEST_HOLD_SECONDS", 0)
    asyncio.run(burst())
    assert sent == [[live.STAFF], ["member-7"]]
