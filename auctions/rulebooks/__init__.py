from pathlib import Path

from auctions.rules.parameters import AuctionParameters
from dmp.core.parameters import Section

SECTION = Section("auctions", AuctionParameters, Path(__file__).parent)
