"""The ledger at a region: its entries and meters, its countersignatures, and its own benefit."""
