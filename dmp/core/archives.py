"""Unpacking a zip's entry without trusting the size that it states."""

import zipfile

# The library unpacks the other methods without any bound.
BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def unpack(archive: zipfile.ZipFile, name: str) -> bytes:
    """The library's own `read` unpacks up to a gigabyte before it looks at the stated size."""
    with archive.open(name) as entry:
        return entry.read(archive.getinfo(name).file_size + 1)
