from pathlib import Path

from collateral.rules.parameters import CollateralParameters
from dmp.core.parameters import Section

SECTION = Section("collateral", CollateralParameters, Path(__file__).parent, "collateral")
