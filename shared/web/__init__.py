"""The charts and the frame of the report and of both services' pages."""
