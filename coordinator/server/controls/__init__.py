"""Makes the operators' caps and manual schedules hold."""
