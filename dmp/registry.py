"""The names of 0.1.0, for programs written against it. Each now lives with its reader."""

from pkgutil import resolve_name
from typing import Any

_MOVED = {
    "Registry": "dmp.core.registry:Registry",
    "Slot": "dmp.core.registry:Slot",
    "Step": "dmp.cases.registries:Step",
    "GroupProgress": "dmp.cases.registries:GroupProgress",
    "Estimate": "dmp.cases.registries:Estimate",
    "Gap": "dmp.core.gaps:Gap",
    "proposals": "dmp.approvals.proposals:proposals",
    "jobs": "dmp.jobs.services:handlers",
    "file_kinds": "dmp.files.kinds:file_kinds",
    "rulebook_sections": "dmp.rulebooks.registries:rulebook_sections",
    "follow_ups": "dmp.cases.registries:follow_ups",
    "case_steps": "dmp.cases.registries:case_steps",
    "group_progress": "dmp.cases.registries:under_way",
    "group_spans": "dmp.cases.registries:group_spans",
    "member_home": "dmp.console.registries:member_home",
    "readiness": "dmp.console.registries:readiness",
    "evidence": "dmp.cases.registries:evidence_files",
    "collateral_values": "dmp.cases.registries:collateral_values",
    "port_collateral": "dmp.cases.registries:port_collateral",
    "instruments_assigned": "dmp.market.registries:instruments_assigned",
    "waterfall_estimate": "dmp.cases.registries:waterfall_estimate",
}
__all__ = list(_MOVED)


def __getattr__(name: str) -> Any:
    """Looked up on use, so that this module can still be imported before Django is set up."""
    if name not in _MOVED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(_MOVED[name])
