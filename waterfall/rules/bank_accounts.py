"""A bank account: an IBAN, or an account number at a bank that is named by its BIC or its code."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

from stdnum import bic, iban
from stdnum.us import rtn

from dmp.core.errors import Invalid, Problem

LONGEST = {"holder": 140, "number": 34, "bank_code": 35, "town": 35}


def compact(code: str) -> str:
    return re.sub(r"[\s.-]", "", code).upper()


@dataclass(frozen=True)
class BankAccount:
    holder: str
    iban: str = ""
    number: str = ""
    bic: str = ""
    # ISO 20022's code for a national numbering of banks, such as USABA, and the bank's place in it.
    clearing_system: str = ""
    bank_code: str = ""
    # The holder's.
    town: str = ""
    country: str = ""

    @property
    def identifier(self) -> str:
        return self.iban or self.number

    def __str__(self) -> str:
        bank = " and ".join(
            filter(None, [self.bic, f"{self.clearing_system} {self.bank_code}".strip()])
        )
        place = f" ({self.town}, {self.country})" if self.town else ""
        return f"{self.holder}{place}, {self.identifier}{f' at {bank}' if bank else ''}"

    def checked(self) -> "BankAccount":
        """With its codes as banks want them. Raises Invalid."""
        codes = ("iban", "bic", "clearing_system", "bank_code", "country")
        tidy = replace(
            self,
            holder=" ".join(self.holder.split()),
            number="".join(self.number.split()),
            **{name: compact(getattr(self, name)) for name in codes},
        )
        problems = [*tidy._text_problems(), *tidy._account_problems(), *tidy._bank_problems()]
        if problems:
            raise Invalid(problems)
        return tidy

    def _text_problems(self) -> Iterator[Problem]:
        for name, text in asdict(self).items():
            if not text.isprintable():
                yield Problem(name, "holds a character that cannot be printed")
            elif name in LONGEST and len(text) > LONGEST[name]:
                yield Problem(name, f"is longer than {LONGEST[name]} characters")
        if not self.holder:
            yield Problem("holder", "is required")
        if bool(self.town) != bool(self.country):
            yield Problem("country" if self.town else "town", "give both town and country, or none")
        elif self.country and not re.fullmatch("[A-Z]{2}", self.country):
            yield Problem("country", "must be two letters, such as DE")

    def _account_problems(self) -> Iterator[Problem]:
        if bool(self.iban) == bool(self.number):
            yield Problem("iban", "give either an IBAN or an account number")
        elif self.iban and not (self.iban.isascii() and iban.is_valid(self.iban, False)):
            cause = "is not a valid IBAN: check its country, length and check digits"
            yield Problem("iban", f"{self.iban!r} {cause}")
        elif re.fullmatch(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{11,}", compact(self.number)):
            yield Problem("number", "looks like an IBAN; give it as one, so that it is checked")

    def _bank_problems(self) -> Iterator[Problem]:
        if self.bic and not (self.bic.isascii() and bic.is_valid(self.bic)):
            yield Problem("bic", f"{self.bic!r} is not a BIC of 8 or 11 characters")
        if self.number and not (self.bic or self.bank_code):
            yield Problem("bic", "an account number needs its bank's BIC or bank code")
        if bool(self.bank_code) != bool(self.clearing_system):
            yield Problem("clearing_system", "give both clearing system and bank code, or none")
        elif self.clearing_system and not re.fullmatch("[A-Z]{5}", self.clearing_system):
            yield Problem("clearing_system", "must be five letters, such as USABA or JPZGN")
        elif self.clearing_system == "USABA" and not rtn.is_valid(self.bank_code):
            yield Problem("bank_code", "is not a routing number: check its nine digits")
