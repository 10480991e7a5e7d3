"""The containers' health check: `tieline health DIR`, without the imports that are most of its cost."""

import json
import ssl
import sys
from http.client import HTTPException, HTTPSConnection


def readiness_fault(folder: str) -> str | None:
    try:
        with open(f"{folder}/state/address.json", encoding="utf-8") as file:
            address = json.load(file)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=address["certificate"])
        context.check_hostname = False  # no other certificate is accepted
        connection = HTTPSConnection(address["url"].removeprefix("https://"), context=context)
        connection.request("GET", "/readyz")
        reply = connection.getresponse()
        return None if reply.status == 200 else reply.read().decode()
    except (OSError, HTTPException) as error:
        return f"the service does not answer: {error}"


if __name__ == "__main__":
    sys.exit(readiness_fault(sys.argv[1]))
