from collateral.models.bond_reports import BondReport, BondReportLine
from collateral.models.holdings import PURPOSES, CollateralSale, Holding, Valuation
from collateral.models.securities import (
    AGENCIES,
    COUPON_TYPES,
    ISSUER_GROUPS,
    CloseLink,
    Country,
    Issuer,
    Rated,
    Security,
    SecurityPrice,
    SecurityVolume,
)

__all__ = [
    "AGENCIES",
    "COUPON_TYPES",
    "ISSUER_GROUPS",
    "PURPOSES",
    "BondReport",
    "BondReportLine",
    "CloseLink",
    "CollateralSale",
    "Country",
    "Holding",
    "Issuer",
    "Rated",
    "Security",
    "SecurityPrice",
    "SecurityVolume",
    "Valuation",
]
