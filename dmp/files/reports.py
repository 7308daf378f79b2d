"""What a file does, for its preview, its approver and the audit log."""

from itertools import islice

from dmp.core.documents import Json
from dmp.core.signatures import digest
from dmp.core.words import counted, first_few
from dmp.files.changes import facts_of, left_unread
from dmp.files.kinds import Load
from dmp.tables.writer import as_json

REMOVALS_KEPT = 10_000
REMOVALS_IN_A_REQUEST = 100


def of(loaded: Load, sample_rows: int) -> Json:
    table = loaded.table
    return {
        "columns": list(table.blank),
        "sample": [list(map(as_json, row.values())) for row in islice(table, sample_rows)],
        "ignored": table.ignored,
        "changes": loaded.changes,
        "change_facts": list(map(facts_of, loaded.changes)),
        "remarks": remarks(loaded),
        "warnings": loaded.warnings,
        "as_of": loaded.terms.as_of and loaded.terms.as_of.isoformat(),
        "covers": loaded.terms.covers,
        "removed": len(loaded.removals),
        "removals": [each._asdict() for each in loaded.removals[:REMOVALS_KEPT]],
        "mark": mark_of(loaded),
        "skipped": sorted(loaded.skipped),
    }


def mark_of(loaded: Load) -> str | None:
    """Differs once a snapshot would do anything else."""
    return digest([loaded.removals, loaded.changes])[:16] if loaded.terms.snapshot else None


def remarks(loaded: Load) -> list[str]:
    lines = [*loaded.warnings, *left_unread(loaded.table), *loaded.totals(), *loaded.remarks]
    return [*dict.fromkeys(lines), *_skipped(loaded)]


def _skipped(loaded: Load) -> list[str]:
    if not (codes := sorted(loaded.skipped)):
        return []
    return [f"Skipped as not known: {counted(len(codes), 'code')}, {first_few(codes)}."]


def what_goes(loaded: Load) -> list[str]:
    shown = loaded.removals[:REMOVALS_IN_A_REQUEST]
    lines = [f"Remove from {each.account}: {each.item}, {each.size}" for each in shown]
    if more := len(loaded.removals) - len(shown):
        lines.append(f"Remove {more:,} more: see the file's page (checksum {mark_of(loaded)}).")
    return lines


def for_the_log(loaded: Load) -> list[str]:
    terms, lines = loaded.terms, [*loaded.warnings, *_skipped(loaded)]
    if terms.as_of:
        lines.append(f"As of {terms.as_of}.")
    if terms.snapshot:
        whose = ", ".join(terms.covers) or "the whole book"
        lines.append(f"A snapshot of {whose}, which removed {len(loaded.removals):,}.")
    return lines
