"""What a mail server's answer means for one mail, and for those behind it."""

import re
import smtplib
import ssl
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from django.conf import settings
from django.core.mail import get_connection
from django.core.mail.backends import smtp

# SMTP's codes from here on mean "never", and those below "not now".
FINAL = 500
CLOSING, TOO_LARGE = 421, 552
# Final by their code, but about our relay or a full mailbox: the address itself may be good.
MENDABLE = re.compile(r"^(530|552|554)|^\d+ 5\.[37]\.|relay", re.IGNORECASE)
# A server may scan a message before it answers, and giving up early would send it twice.
SECONDS_TO_ACCEPT = 60
DROPPED = "The mail server dropped the connection, or fell silent."


class Verdict(Enum):
    SERVER_FAULT = auto()
    DEFERRED = auto()
    REFUSED = auto()
    UNCONFIRMED = auto()


@dataclass(frozen=True)
class Setback:
    verdict: Verdict
    cause: str


class Unconfirmed(smtplib.SMTPServerDisconnected):
    """The connection ended while the message itself was being handed over."""


class _Session(smtplib.SMTP):
    def data(self, msg: Any) -> tuple[int, bytes]:
        if self.sock:
            self.sock.settimeout(SECONDS_TO_ACCEPT)
        try:
            return super().data(msg)
        except smtplib.SMTPServerDisconnected:
            raise Unconfirmed from None
        finally:
            if self.sock:
                self.sock.settimeout(self.timeout)


class _SecureSession(_Session, smtplib.SMTP_SSL):
    pass


class _Backend(smtp.EmailBackend):
    @property
    def connection_class(self) -> Any:
        return _SecureSession if self.use_ssl else _Session


def mail_server() -> Any:
    plain = f"{smtp.__name__}.EmailBackend"
    return _Backend() if plain == settings.EMAIL_BACKEND else get_connection()


def failure_to_connect(error: Exception) -> Setback:
    match error:
        case smtplib.SMTPAuthenticationError():
            cause = f"The mail server did not accept the login in EMAIL_URL: {_reply(error)}"
        case smtplib.SMTPResponseException():
            cause = f"The mail server turned the connection away: {_reply(error)}"
        case smtplib.SMTPServerDisconnected():
            cause = DROPPED
        case ssl.SSLCertVerificationError():
            cause = f"The mail server's certificate is not trusted: {error.verify_message}"
        case smtplib.SMTPException() | ssl.SSLError() | ValueError():
            cause = f"EMAIL_URL does not suit the mail server: {error}"
        case _:
            cause = f"The mail server cannot be reached: {getattr(error, 'strerror', '') or error}"
    return Setback(Verdict.SERVER_FAULT, cause)


def failure_to_send(error: Exception, *, secret: bool) -> Setback:
    """A reply may quote the message, so of a secret one only the code is kept."""
    match error:
        case smtplib.SMTPRecipientsRefused():
            code, text = max(error.recipients.values())
            reply = _reply(smtplib.SMTPResponseException(code, text))
            return _of_one_mail(code, reply, mendable=bool(MENDABLE.search(reply)))
        case smtplib.SMTPDataError():
            return _of_one_mail(error.smtp_code, str(error.smtp_code) if secret else _reply(error))
        case smtplib.SMTPSenderRefused() if error.smtp_code == TOO_LARGE:
            return _of_one_mail(error.smtp_code, _reply(error))
        case smtplib.SMTPSenderRefused():
            cause = f"The mail server takes no mail from {error.sender}: {_reply(error)}"
            return Setback(Verdict.SERVER_FAULT, cause)
        case Unconfirmed():
            cause = "The connection ended before the server's answer, so the mail may have arrived."
            return Setback(Verdict.UNCONFIRMED, cause)
        case OSError():
            return failure_to_connect(error)
    return Setback(Verdict.REFUSED, "The address, or the sender in DMP_MAIL_FROM, is malformed.")


def _of_one_mail(code: int, reply: str, *, mendable: bool = False) -> Setback:
    cause = f"The mail server answered: {reply}"
    if code == CLOSING:
        return Setback(Verdict.SERVER_FAULT, cause)
    return Setback(Verdict.DEFERRED if mendable or code < FINAL else Verdict.REFUSED, cause)


def _reply(error: smtplib.SMTPResponseException) -> str:
    text = error.smtp_error
    words = text.decode(errors="replace") if isinstance(text, bytes) else text
    return " ".join([str(error.smtp_code), *words.replace("\0", "").split()])[:300]
