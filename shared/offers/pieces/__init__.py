"""The form that `hull` had in format 1. Nothing builds one, but stored rounds must open and verify."""
