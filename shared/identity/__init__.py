"""Who a party is: its keys, its card, and the seals on its messages."""
