"""The public prices of what a region in trouble gives up. They rank the needs, and are never paid.

Each lies well above what the base charges two regions for a MWh by which they depart from their contracts.
"""

RESERVE_PRICE_PER_MWH = 5e4
SECURITY_PRICE_PER_MWH = 1e5
LOAD_PRICE_PER_MWH = 2e5  # and of output that has to go below its minimum
