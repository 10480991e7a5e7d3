"""Runs inside a party's container, as its user. Only the standard library is used, since that starts fast."""

import json
import os
import signal
import socket
import ssl
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date, timedelta
from http.client import HTTPSConnection
from pathlib import Path

PORT = 8400


def ask(path, body=None):
    """Calls the party's own service as its operator, which works while it is cut off too."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(cadata=json.loads(Path("/party/card.json").read_text())["certificate"])
    token = Path("/party/keys/operator.token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    connection = HTTPSConnection("127.0.0.1", PORT, context=context)
    connection.request("POST" if body else "GET", path, json.dumps(body) if body else None, headers)
    reply = connection.getresponse()
    return reply.status, json.load(reply)


def add_horizon(days_later, slots, reference):
    """Adds the first slots of the folder's own day, on a later date. Returns the horizon's id."""
    agreed = json.loads(Path("/party/interconnection.json").read_text())
    horizon = agreed["horizon"]
    day = horizon["start"][:10]
    later = str(date.fromisoformat(day) + timedelta(days_later))

    def shortened(value):
        if isinstance(value, dict):
            return {key: shortened(item) for key, item in value.items()}
        return value[:slots] if isinstance(value, list) and len(value) == horizon["slots"] else value

    agreed.pop("contracts", None)
    body = shortened(agreed | {"reference": reference})
    body["horizon"] |= {"start": horizon["start"].replace(day, later), "slots": slots}
    if Path("/party/region.toml").exists():
        tables = {
            path.stem: [{"text": "\n".join(path.read_text().replace(day, later).splitlines()[: slots + 1])}]
            for path in Path("/party").glob("*.csv")
        }
        body = {"interconnection": body, "tables": tables}
    status, answer = ask("/v1/horizons", body)
    assert status < 300, answer
    return answer["id"]


def reachable(addresses):
    """Those of the hosts and ports that take a connection."""

    def connects(address):
        with suppress(OSError), socket.create_connection(tuple(address), timeout=2):
            return address

    with ThreadPoolExecutor(len(addresses)) as pool:
        return list(filter(None, pool.map(connects, addresses)))


def is_calling(address):
    """Whether a connection to the service at this address is open."""
    remote = f"{int.from_bytes(socket.inet_aton(address), sys.byteorder):08X}:{PORT:04X}"
    established = "01"
    return any(row.split()[2:4] == [remote, established] for row in Path("/proc/net/tcp").open())


def files_holding(texts):
    """For each text. It searches all but the kernel's folders and the image's programs."""
    folders = [top for top in Path("/").iterdir() if top.name not in ("proc", "sys", "dev", "usr", "opt")]
    paths = [
        Path(parent, name)
        for top in folders
        if not top.is_symlink()
        for parent, _, names in os.walk(top)
        for name in names
    ]
    contents = {str(path): path.read_bytes() for path in paths if os.access(path, os.R_OK) and path.is_file()}
    return [[path for path, content in contents.items() if text.encode() in content] for text in texts]


def signal_service(name):
    (service,) = _children(1)
    os.kill(service, signal.Signals[name])


def signal_solvers(name):
    (service,) = _children(1)
    for solver in _children(service):
        os.kill(solver, signal.Signals[name])


def _children(parent):
    found = []
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has just ended
            text = status.read_text()
            if f"\nPPid:\t{parent}\n" in text and "\nState:\tZ" not in text:
                found.append(int(status.parent.name))
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.load(sys.stdin))))
