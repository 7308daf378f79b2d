"""A fictional bank: accounts, and statements of the CCP's."""

from dmp.files.services import upload
from dmp.users.models import User
from drills.world.feed import feed, fictional_iban
from waterfall.rules.bank_accounts import BankAccount
from waterfall.services import disbursements, payment_files
from waterfall.services.settlement_details import ChangeDetails

CCP = BankAccount("Example Clearing", fictional_iban(1), bic="EXAMDEFF")


def open_accounts(book):
    ChangeDetails(book, None, CCP).execute(None)
    firms = enumerate(book.members.clearing(), 100)
    details = [{"member": f.code, "holder": f.name, "iban": fictional_iban(n)} for n, f in firms]
    feed(book, "settlement_details", details)


def transaction(amount, text="", more=""):
    return (
        f'<TxDtls><AmtDtls><TxAmt><Amt Ccy="EUR">{amount}</Amt></TxAmt></AmtDtls>{more}'
        f"<RmtInf><Ustrd>{text}</Ustrd></RmtInf></TxDtls>"
    )


def entry(amount, text="", id="", *, parts=None, status="BOOK", reversal=False, day="2026-03-03"):
    details = transaction(abs(amount), text) if parts is None else "".join(parts)
    return (
        f'<Ntry><Amt Ccy="EUR">{abs(amount)}</Amt>'
        f"<CdtDbtInd>{'CRDT' if amount > 0 else 'DBIT'}</CdtDbtInd>"
        f"<RvslInd>{str(reversal).lower()}</RvslInd><Sts>{status}</Sts>"
        f"<BookgDt><Dt>{day}</Dt></BookgDt><AcctSvcrRef>{id}</AcctSvcrRef>"
        f"<NtryDtls>{details}</NtryDtls></Ntry>"
    )


def camt(*entries, version="053.001.02", account=CCP.iban):
    outer, inner = ("Stmt", "Stmt") if "053" in version else ("DbtCdtNtfctn", "Ntfctn")
    return (
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{version}"><BkToCstmr{outer}>'
        f"<{inner}><Id>1</Id><Acct><Id><IBAN>{account}</IBAN></Id></Acct>{''.join(entries)}"
        f"</{inner}></BkToCstmr{outer}></Document>"
    ).encode()


def take_in(book, content, *, save=True):
    manager = User.objects.get(username="manager")
    return upload(manager, book, "bank_statement", ("statement", content), {}, save=save).report


def add_bank_business(book, code):
    """One of everything that goes through the bank."""
    open_accounts(book)
    firm = book.members.get(code=code)
    disbursements.owe(firm, 1, call=firm.calls.filter(paid__gt=0).first())
    payment_files.issue(User.objects.get(username="manager"), book)
    take_in(book, camt(entry(5, f"From {code}")))
