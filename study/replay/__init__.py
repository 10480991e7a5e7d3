"""Many days of a study, each with the rounds that a deployment would run."""
