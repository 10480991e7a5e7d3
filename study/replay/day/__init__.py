"""One day of a replay. It reads and writes no file, and so can run on any worker."""
