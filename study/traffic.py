"""The size of a message between parties."""

import gzip


def wire_bytes(json_text: str) -> int:
    """Compressed, and without the signature and HTTP headers that a service adds."""
    return len(gzip.compress(json_text.encode(), compresslevel=5))
