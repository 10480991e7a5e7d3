"""The operator's hand on the trade: caps, manual schedules, and what shadow rounds would have done."""
