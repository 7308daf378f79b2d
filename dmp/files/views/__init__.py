"""These names were released at this address."""

from dmp.files.views.uploads import (
    STATES,
    ConfirmUpload,
    ImportFile,
    Imports,
    ReadAgain,
    Reading,
    Template,
    UploadPage,
    content_of,
    decimal_choice,
)

__all__ = [
    "STATES",
    "ConfirmUpload",
    "ImportFile",
    "Imports",
    "ReadAgain",
    "Reading",
    "Template",
    "UploadPage",
    "content_of",
    "decimal_choice",
]
