"""What lets a service run unattended: its health, its trail, its webhook and its archive."""
