"""From a case to a region's own grid: its equipment, its buses and its ties."""
