"""What a region knows about each slot: its folder, and what has been uploaded since."""
