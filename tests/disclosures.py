"""A small, made-up quantitative disclosure."""

from dmp.tables.writer import write_xlsx

WHOSE = ["ReportDate", "ReportLevel", "ReportLevelIdentifier"]
CCP, METALS, GRAIN = (
    ["2025-06-30", level, name]
    for level, name in (
        ("CCP", "EX_All"),
        ("Default Fund", "EX_Metals"),
        ("Default Fund", "EX_Grain"),
    )
)
SHEETS = {
    "Guide": [
        ["Disclosure #", "Disclosure Title", "Disclosure Reference", "Data Type"],
        [4.1, "Default resources", "4.1.1", "Numeric 2dp"],
        [4.1, "Default resources", "4.1.4", "Numeric 2dp"],
    ],
    "Aggregated": [
        [
            *WHOSE,
            "Currency",
            *"4.1.1 4.1.2 4.1.3 4.1.4 4.1.8 4.1.9 18.1.3.1 18.1.3.2 18.4.1".split(),
        ],
        [*CCP, "EUR", 9e6, "-", "-", 130e6, "-", "-", 9, 6, "-"],
        [*METALS, "USD", 5e6, 10e6, 3e6, 100_000_000.25, 200_000_000.5, "See rule 9", 8, 4, 0.6],
        [*GRAIN, "EUR", 4e6, "-", "n/a", 40e6, "", 40e6, 6, 0, "n/a"],
    ],
    "Stress": [
        [*WHOSE, "Description", "Currency", "4_4_3", "4_4_7"],
        [*METALS, "MeanAverageOverPrevious12Months", "USD", 30e6, 50e6],
        [*METALS, "PeakDayAmountInPast12Months", "USD", 55e6, 90e6],
    ],
    "Margin": [
        [*WHOSE, "Description", "Currency", "6.1.1"],
        [*METALS, "House_Net", "USD", 500e6],
        [*METALS, "Client_Gross", "USD", 300e6],
        [*METALS, "Total", "USD", 800e6],
    ],
}


def workbook():
    return write_xlsx(SHEETS)
