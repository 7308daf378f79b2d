"""What a program written against 0.1.0 might post to each route."""

from auctions.rulebooks import SECTION
from collateral.models import CollateralSale
from dmp.members.models import Appointment
from tests import markets
from tests.world import FUTURE

MEMBERS = "code,name,type\nYEW,Yew Example,general"
BID = "units,bid,ask\n2,-20000,20000"


def bodies(route, default):
    """A route that is not listed takes a reason, or nothing."""
    today, soon = str(default.book.today()), default.clock.later(hours=2)
    why = {"reason": "A reason"}
    form = {"appoints": "COB", "kind": "bidding_agent", "form_reference": "F1", "signed_on": today}
    no_market = {"no_hedge_reason": "No market", "no_sale_reason": "No buyer"}
    by_ending = {
        "rulebooks/choose/": {"process": "bme", "collateral": "euroccp"},
        "/parameter/": {"parameter": "coverage", "value": "1.5", "note": "Wider"},
        "<section>/edit/": {"text": _edited_rules(default.book)},
        "imports/<kind>/": {"text": MEMBERS},
        "/read-again/": {"decimal": "."},
        "market/price/": {"instrument": FUTURE, "date": today, "price": 951},
        "market/assign/": {"instrument": "LOOSE", "group": "PBN01"},
        "<book>/defaults/": {"member": "COB", "grounds": "Unpaid", "regulator_notice": "Told"},
        "/prices/": {"instrument": FUTURE, "latest": 10},
        "/expenses/": {"amount": 100, "currency": "EUR", **why},
        "/elect/": {"replacement": "BAY", "all_agree": True},
        "<client>/answer/": {"answer": "accept", "cover": 20_000},
        "porting/extend/": {"until": default.clock.later(days=4), **why},
        "risk/override/": {"amount": 1000},
        "cash/items/": {"kind": "liquidity", "date": today, "amount": 5, "note": "Drawn"},
        "seats/fill/": {
            "group": "PFI01",
            "person": "bay2",
            "deputy": "bay-lead",
            "cvs": "Filed",
            "agreement": "Signed",
        },
        "/nominate/": {"group": "PEQ01"},
        "/attendance/": {"person": "bay2"},
        "/minutes/": {"text": "Sell"},
        "/decide/": {"outcome": "follow", "decision": "Agreed"},
        "/forms/hand-in/": form,
        "/forms/": form | {"appoints": "DOG", "group": "PFX01"},
        "/forms/end/": {"appointment": _first(Appointment)},
        "<book>/invitations/": {"username": "ash"},
        "/lift-lock-out/": {"username": "ash"},
        "/reset-second-factor/": {"username": "ash"},
        "/revoke-access/": {"username": "ash"},
        "<firm>/roles/": {"username": "new", "name": "New", "email": "new@firm.example"},
        "collateral/try/": {"account": "HOUSE", "asset": "EUR", "quantity": 5},
        "<holding>/sales/": {"quantity": 100, "proceeds": 100, "reference": "Taken"},
        "sales/reverse/": {"sale": _first(CollateralSale), **why},
        "securities/revoke/": {"isin": markets.REPO_BOND, **why},
        "/repo/": {"instrument": "REPO R1", "amount": 9_900_000, "rate": 2, "reference": "Desk"},
        "/cash-settle/": {"instrument": markets.SHARE},
        "<portfolio>/sales/": {"instrument": FUTURE, "quantity": 1, "price": 9, "reference": "X"},
        "/quotes/": {"closes_at": soon, "instrument": markets.SHARE},
        "<portfolio>/auctions/": {"closes_at": soon, "units": 10, "max_spread": 50_000},
        "<auction>/override/": {"member": "ASH", "mandatory": False, **why},
        "<auction>/extend/": {"closes_at": soon, **why},
        "/mid/": {"mid": 5},
        "/notices/": {"text": "Hello"},
        "/rerun/": {"closes_at": soon, **why},
        "/take-up/": {"firm": "ASH", "units": 1},
        "/residual-loss/": {"amount": "0.01"},
        "/questions/": {"text": "When?"},
        "<question>/answer/": {"text": "Today"},
        "/bids/": {"lines": [{"units": 2, "bid": -20_000, "ask": 20_000}], "replaces": 1},
        "/withdraw/": {"replaces": 1},
        "/enter/": {"text": BID},
        "/telephone/": {"text": BID, "approver": "approver"},
        "/hedges/": {"cluster": "EUR"},
        "<hedge>/edit/": {"instrument": "H10", "lots": -5},
        "/execute/": {"counterparty": "ASH", "premium": 100, "reference": "Desk"},
        "<hedge>/auction/": {"closes_at": soon, "distance": 1000},
        "/opt-in/": {"group": "PEQ01", "agreement": "Signed"},
        "/survey/": {"instrument": "H10", "lots": 5},
        "/bond-sheet/": {"cluster": markets.CLUSTER},
        "<call>/payments/": {"amount": 1},
        "/assessments/": {"amount": 1000},
        "/recoveries/": {"amount": 1000, **why},
        "/what-if/": {"group": "PEQ01", "further_loss": 1000},
        "/cash-settlement/": no_market,
        "/tear-up/": no_market,
        "/allocation/": no_market | {"cluster": "EUR"},
        "/flat/": {"flat_on": today},
        "/findings/": {"text": "Slow", "owner": "Risk", "due_on": today},
        "/clock/": {"skip_minutes": 1},
        "<drill>/market/": {"equity": -1},
        "drills/start/": {"members": 6, "staffed": True},
        "<sweep>/drill/": {"first": "ASH", "scenario": "shock 2008-10"},
    }
    found = [body for ending, body in by_ending.items() if route.endswith(ending)]
    return found or [{}, why]


def _first(model):
    return str(model.objects.order_by("pk").values_list("pk", flat=True).first())


def _edited_rules(book):
    return SECTION.shipped_text(book.process_rulebook).replace('note = "', 'note = "Ours. ', 1)
