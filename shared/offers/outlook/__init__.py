"""What a region could do if it committed its units otherwise. Nothing in it is promised."""
