"""When rounds start by themselves."""
