"""ISO 20022 statements (camt.053) and notifications (camt.054), from version 02 on, as rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from dmp.core.documents import exact_number
from dmp.core.references import references_in
from dmp.tables.layout import XmlParser
from dmp.tables.xml_files import Path, XmlFile

REPORTS = ("Stmt", "Ntfctn")
SIGNS = {"CRDT": 1, "DBIT": -1}
LONGEST_TEXT = 10_000
NO_REFERENCE = ("NOTPROVIDED", "NONREF", "NOREF")
# The bank transaction codes of a payment that came back.
RETURNS = ("RRTN", "ARET", "RPCR", "UPDD", "PRDD")


class Line(NamedTuple):
    date: date | None
    amount: Decimal
    currency: str
    reference: str
    text: str
    counterparty: str
    bank_reference: str
    transaction_reference: str
    own_account: str
    status: str
    reversal: str
    statement: str


def _texts(element: Element, *paths: str) -> list[str]:
    found = (each.text or "" for path in paths for each in element.iterfind(path))
    return [text for each in found if (text := " ".join(each.split()))]


def _first(element: Element, *paths: str) -> str:
    return next(iter(_texts(element, *paths)), "")


def _identifier(element: Element, *paths: str) -> str:
    return next((each for each in _texts(element, *paths) if each.upper() not in NO_REFERENCE), "")


def _sign(element: Element, usual: str = "") -> int:
    if (mark := _first(element, "CdtDbtInd") or usual) not in SIGNS:
        raise ValueError("its CdtDbtInd is neither CRDT nor DBIT")
    return SIGNS[mark]


def _amount(element: Element, currency: str, *paths: str) -> Decimal | None:
    """The first that is in this currency."""
    for each in (each for path in paths for each in element.iterfind(path)):
        if each.get("Ccy") == currency:
            if (amount := exact_number((each.text or "").strip())) < 0:
                raise ValueError("its amount is negative, though CdtDbtInd gives the sign")
            return amount
    return None


def _day(entry: Element) -> date | None:
    written = _first(entry, "BookgDt/Dt", "BookgDt/DtTm", "ValDt/Dt", "ValDt/DtTm")
    try:
        return date.fromisoformat(written[:10]) if written else None
    except ValueError:
        raise ValueError(f"{written[:40]!r} is not a date") from None


def _parts(entry: Element, whole: Decimal, currency: str) -> list[tuple[Element, Decimal]] | None:
    """Each transaction with its signed amount. None for a batch that does not add up."""
    details = entry.findall("NtryDtls/TxDtls")
    if len(details) < 2:
        return [(details[0] if details else Element("TxDtls"), whole)]
    parts = []
    for each in details:
        paths = ("Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/CntrValAmt/Amt", "AmtDtls/InstdAmt/Amt")
        if (amount := _amount(each, currency, *paths)) is None:
            return None
        parts.append((each, amount * _sign(each, _first(entry, "CdtDbtInd"))))
    return parts if sum(amount for _, amount in parts) == whole else None


def _remittance(entry: Element, detail: Element, *, alone: bool) -> tuple[str, str]:
    """The reference, which is ours wherever the payer put it, and the free text."""
    free = _texts(detail, "RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf", "AddtlTxInf")
    text = " ".join([*free, *(_texts(entry, "AddtlNtryInf") if alone else ())])
    structured = _texts(detail, "RmtInf/Strd/CdtrRefInf/Ref", "RmtInf/Strd/RfrdDocInf/Nb")
    end_to_end = _identifier(detail, "Refs/EndToEndId")
    ours = references_in(" ".join([*structured, text, end_to_end]))
    # A bank may book a whole payment file as one debit, and name only the file.
    batch = _first(entry, "NtryDtls/Btch/PmtInfId", "NtryDtls/Btch/MsgId")
    reference = " ".join(map(str, ours)) or " ".join(structured) or end_to_end or batch
    return reference[:LONGEST_TEXT], text[:LONGEST_TEXT]


def _is_reversal(entry: Element, detail: Element) -> bool:
    codes = (_first(each, "BkTxCd/Domn/Fmly/SubFmlyCd") for each in (entry, detail))
    returned = detail.find("RtrInf") is not None or any(code in RETURNS for code in codes)
    return returned or _first(entry, "RvslInd") in ("true", "1")


def _lines(entry: Element, account: str, statement: str, remarks: list[str]) -> Iterator[Line]:
    stated = entry.find("Amt")
    currency = "" if stated is None else stated.get("Ccy", "")
    if (amount := _amount(entry, currency, "Amt")) is None:
        raise ValueError("it has no Amt with a currency")
    if not (status := _first(entry, "Sts", "Sts/Cd", "Sts/Prtry")):
        raise ValueError("it has no Sts, so it may not be booked")
    whole = amount * _sign(entry)
    if (parts := _parts(entry, whole, currency)) is None:
        remarks.append(
            f"A batch of {currency} {whole:,} does not add up, so it is read as one sum."
        )
    for detail, part in parts or [(Element("TxDtls"), whole)]:
        reversal = _is_reversal(entry, detail)
        # A reversal keeps the parties of the payment that it undoes.
        other = "RltdPties/Dbtr" if (part > 0) != reversal else "RltdPties/Cdtr"
        yield Line(
            _day(entry),
            part,
            currency,
            *_remittance(entry, detail, alone=len(parts or ()) == 1),
            _first(detail, f"{other}/Nm", f"{other}/Pty/Nm"),
            _identifier(entry, "AcctSvcrRef"),
            _identifier(detail, "Refs/AcctSvcrRef", "Refs/UETR", "Refs/TxId"),
            account,
            "booked" if status == "BOOK" else "pending",
            "yes" if reversal else "no",
            statement,
        )


def _wanted(path: Path, _: object) -> bool:
    return len(path) == 4 and path[2] in REPORTS and path[3] in ("Id", "Acct", "Ntry")


def _rows(
    files: Sequence[XmlFile], _: Mapping[str, str], remarks: list[str]
) -> Iterator[Sequence[Any]]:
    yield Line._fields
    reports = 0
    for file in files:
        account, statement, entries = "", "", 0
        for _path, element in file.records(_wanted):
            if element.tag == "Id":
                # Numbered, since a bank may give a notification and a statement the same id.
                reports += 1
                account, statement = "", f"{reports}: {_first(element, '.')}"
            elif element.tag == "Acct":
                account = _first(element, "Id/IBAN", "Id/Othr/Id")
            else:
                entries += 1
                try:
                    yield from _lines(element, account, statement, remarks)
                except ValueError as error:
                    raise file.refuse(f"entry {entries} cannot be read: {error}") from None


def _recognises(namespace: str, name: str) -> bool:
    return name == "Document" and bool(re.search(r"camt\.05[34]\.001\.(?!01)", namespace))


CAMT = XmlParser("camt.053 or camt.054", _recognises, _rows)
