"""Studies that tieline writes itself."""
