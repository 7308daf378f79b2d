"""Credit transfers as an ISO 20022 pain.001.001.12 message."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from dmp.core.money import Money
from waterfall.rules.bank_accounts import BankAccount

NAMESPACE = "urn:iso:std:iso:20022:tech:xsd:pain.001.001.12"
NO_ACCOUNT = BankAccount("", number="DRILL-NOT-AN-ACCOUNT")


@dataclass(frozen=True)
class CreditTransfer:
    reference: str
    amount: Money
    creditor: BankAccount
    on: date


def pain001(
    message_id: str,
    created_at: datetime,
    debtor: BankAccount,
    transfers: Sequence[CreditTransfer],
    *,
    drill: bool = False,
) -> bytes:
    """A drill's message names no account and no bank, so that no bank could carry it out."""
    if drill:
        debtor = _for_drill(debtor)
        transfers = [replace(each, creditor=_for_drill(each.creditor)) for each in transfers]
    document = Element("Document", xmlns=NAMESPACE)
    message = _add(document, "CstmrCdtTrfInitn")
    header = _add(message, "GrpHdr")
    _add(header, "MsgId", message_id)
    _add(header, "CreDtTm", created_at.isoformat(timespec="seconds"))
    _totals(header, transfers)
    _add(header, "InitgPty/Nm", debtor.holder)
    for number, day in enumerate(sorted({each.on for each in transfers}), 1):
        own = [each for each in transfers if each.on == day]
        _instruction(_add(message, "PmtInf"), f"{message_id}-{number}", debtor, own)
    indent(document)
    content: bytes = tostring(document, "UTF-8", xml_declaration=True)
    return content + b"\n"


def _for_drill(account: BankAccount) -> BankAccount:
    return replace(NO_ACCOUNT, holder=f"DRILL, DO NOT PAY: {account.holder}"[:140])


def _add(parent: Element, path: str, text: str | None = None) -> Element:
    for name in path.split("/"):
        parent = SubElement(parent, name)
    parent.text = text
    return parent


def _totals(parent: Element, transfers: Sequence[CreditTransfer]) -> None:
    total = Money.total((each.amount for each in transfers), transfers[0].amount.currency)
    _add(parent, "NbOfTxs", str(len(transfers)))
    _add(parent, "CtrlSum", total.text)


def _instruction(
    parent: Element, id: str, debtor: BankAccount, transfers: Sequence[CreditTransfer]
) -> None:
    _add(parent, "PmtInfId", id)
    _add(parent, "PmtMtd", "TRF")
    # So that the statement shows each transfer with its reference.
    _add(parent, "BtchBookg", "false")
    _totals(parent, transfers)
    _add(parent, "ReqdExctnDt/Dt", transfers[0].on.isoformat())
    _holder(parent, "Dbtr", debtor)
    _bank(_add(parent, "DbtrAgt/FinInstnId"), debtor)
    for each in transfers:
        _transfer(_add(parent, "CdtTrfTxInf"), each)


def _transfer(parent: Element, transfer: CreditTransfer) -> None:
    creditor = transfer.creditor
    _add(parent, "PmtId/EndToEndId", transfer.reference)
    _add(parent, "Amt/InstdAmt", transfer.amount.text).set("Ccy", transfer.amount.currency)
    if creditor.bic or creditor.bank_code:
        _bank(_add(parent, "CdtrAgt/FinInstnId"), creditor)
    _holder(parent, "Cdtr", creditor)
    remittance = _add(parent, "RmtInf/Strd/CdtrRefInf")
    kind = _add(remittance, "Tp")
    _add(kind, "CdOrPrtry/Cd", "SCOR")
    _add(kind, "Issr", "ISO")
    _add(remittance, "Ref", transfer.reference)


def _holder(parent: Element, role: str, account: BankAccount) -> None:
    party = _add(parent, role)
    _add(party, "Nm", account.holder)
    if account.town:
        address = _add(party, "PstlAdr")
        _add(address, "TwnNm", account.town)
        _add(address, "Ctry", account.country)
    _add(parent, f"{role}Acct/Id/{'IBAN' if account.iban else 'Othr/Id'}", account.identifier)


def _bank(parent: Element, account: BankAccount) -> None:
    if account.bic:
        _add(parent, "BICFI", account.bic)
    if account.bank_code:
        member = _add(parent, "ClrSysMmbId")
        _add(member, "ClrSysId/Cd", account.clearing_system)
        _add(member, "MmbId", account.bank_code)
    if not len(parent):
        _add(parent, "Othr/Id", "NOTPROVIDED")
