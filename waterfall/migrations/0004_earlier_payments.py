"""Gives each payment that 0.1.0 stored a record. A call's part payments become one, their sum."""

import re
from decimal import Decimal

from django.db import migrations
from django.db.models import Max, Sum

from dmp.core.money import Money, first_minor_units

CLAIM = "A residual claim was collected."
REFUNDED = re.compile(r"Refunded [A-Z]{3} ([\d,.]+) to (.*)\.", re.DOTALL)


def _minor(book, amount):
    return Money.rounded(Decimal(amount), book.currency).minor


def _last_posting(book, **until):
    return book.postings.filter(**until).aggregate(last=Max("pk", default=0))["last"]


def _first_paid(book, call):
    """Where the ledger stood at the earliest time that this call can have been paid."""
    memo = f"Paid: {call.kind.capitalize()} of {call.member.code}"
    paid = book.postings.filter(memo=memo, at__date__gte=call.called_on).order_by("pk").first()
    return paid.pk if paid else _last_posting(book, at__date__lt=call.called_on)


def _calls(apps, book):
    calls = apps.get_model("waterfall", "Call").objects.filter(member__book=book, paid__gt=0)
    for call in calls.order_by("pk"):
        yield {
            "kind": "call",
            "minor": call.paid,
            "member_id": call.member_id,
            "case_id": call.case_id,
            "call": call,
            "contribution": {"contribution": call.paid, "refund": -call.paid}.get(call.kind, 0),
            "in_arrears": call.state == "unpaid",
            "last_posting": _first_paid(book, call),
        }


def _invoices_and_recoveries(apps, book):
    recoveries = list(apps.get_model("waterfall", "Recovery").objects.filter(case__book=book))
    paid = apps.get_model("auctions", "Penalty").objects.filter(firm__book=book)
    for penalty in paid.exclude(paid_at=None).order_by("paid_at", "pk"):
        case_id = penalty.portfolio.case_id
        made = [
            each
            for each in recoveries
            if penalty.kind == "claim"
            and (each.case_id, each.amount, each.reason) == (case_id, penalty.amount, CLAIM)
        ]
        recovery = min(made, key=lambda r: abs(r.received_at - penalty.paid_at), default=None)
        if recovery:
            recoveries.remove(recovery)
        yield {
            "kind": "invoice",
            "minor": _minor(book, penalty.amount),
            "member_id": penalty.firm_id,
            "case_id": case_id,
            "penalty": penalty,
            "recovery": recovery,
            "recorded_at": penalty.paid_at,
        }
    for recovery in recoveries:
        yield {
            "kind": "recovery",
            "minor": _minor(book, recovery.amount),
            "member_id": recovery.case.member_id,
            "case_id": recovery.case_id,
            "recovery": recovery,
            "recorded_at": recovery.received_at,
        }


def _estates(apps, book):
    transfers = apps.get_model("ledger", "Transfer").objects.filter(posting__book=book)
    for transfer in transfers.filter(debit_account="paid_to_estate").order_by("pk"):
        case = book.cases.get(member__code=transfer.debit_party)
        yield {
            "kind": "estate",
            "minor": transfer.minor,
            "member_id": case.member_id,
            "case_id": case.pk,
            "recorded_at": transfer.posting.at,
        }


def _leavers(apps, book):
    """Only the audit log kept these. The ledger says how much was beyond the contribution."""
    transfers = apps.get_model("ledger", "Transfer").objects.filter(posting__book=book)
    events = book.events.filter(action="leaver.refunded").order_by("-pk")
    refunds = [(each.at, found) for each in events if (found := REFUNDED.fullmatch(each.text))]
    for member in book.members.exclude(leaver=None):
        beyond = transfers.filter(posting__memo=f"Contribution of {member.code}: excess refunded")
        excess = beyond.aggregate(total=Sum("minor", default=0))["total"]
        for at, found in refunds:
            if found[2].startswith(f"{member.code} ("):
                minor = _minor(book, found[1].replace(",", ""))
                yield {
                    "kind": "leaver",
                    "minor": minor,
                    "member_id": member.pk,
                    "contribution": -max(minor - excess, 0),
                    "recorded_at": at,
                }
                excess = max(excess - minor, 0)


@first_minor_units()
def record_payments(apps, schema_editor):
    payments = apps.get_model("waterfall", "Payment").objects
    for book in apps.get_model("books", "Book").objects.all():
        for source in (_calls, _invoices_and_recoveries, _estates, _leavers):
            for facts in source(apps, book):
                if "last_posting" not in facts:
                    facts["last_posting"] = _last_posting(book, at__lte=facts["recorded_at"])
                payments.create(book=book, **facts)


class Migration(migrations.Migration):
    dependencies = [("waterfall", "0003_payments"), ("audit", "0003_key_in_use")]

    operations = [migrations.RunPython(record_payments, migrations.RunPython.noop)]
