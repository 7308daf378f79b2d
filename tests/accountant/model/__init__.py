"""A second accountant. It is written from the rules, and imports nothing from the product.

It hears only what was sent to the CCP. Prices and foreign amounts are exact fractions, and what
anybody loses or pays is in whole minor units of the fund's currency.
"""
