"""The ledger at the coordinator: booking, keeping the regions in step, closing, and rechecking."""
