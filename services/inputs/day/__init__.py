"""What holds slot by slot: series, outages and interfaces."""
