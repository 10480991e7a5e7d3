"""What is in force at a region between rounds, and the dispatch that delivers it."""
