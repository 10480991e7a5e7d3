"""What crosses the wire between regions and the coordinator."""
