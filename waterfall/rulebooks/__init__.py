from pathlib import Path

from dmp.core.parameters import Section
from waterfall.rules.parameters import FundParameters, WaterfallParameters

SECTION = Section("waterfall", WaterfallParameters, Path(__file__).parent / "waterfall")
FUND = Section("fund", FundParameters, Path(__file__).parent / "fund")
