from pathlib import Path

from dmp.cases.rules.timetable import CaseParameters
from dmp.core.parameters import Section

SECTION = Section("case", CaseParameters, Path(__file__).parent)
