"""The ledger as each party holds it: its entries, their signatures, and the tables made of them."""
