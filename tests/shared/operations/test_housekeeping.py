"""Disks, syncs, sockets, the trail and the alert rules, with no service running."""

import errno
import fcntl
import io
import json
import logging
import os
import shutil
import socket
import sqlite3
import subprocess
from pathlib import Path
from unittest.mock import patch

import pytest

from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.errors import InputError
from tieline.shared.http.serve import listening_socket
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.identity.tokens import KnownTokens, TokenFile
from tieline.shared.operations import trail
from tieline.shared.runtime.logs import log_as_json, warn
from tieline.shared.storage.durable import write_atomically, write_folder_atomically

DEPLOY = Path(__file__).parents[3] / "deploy"


@pytest.mark.skipif(
    not shutil.which("promtool"), reason="promtool, of the package prometheus, is not installed"
)
@pytest.mark.parametrize("words", ["check rules --lint-fatal alerts.yml", "test rules alerts.test.yml"])
def test_the_alert_rules_pass_promtool(words):
    done = subprocess.run(
        ["promtool", *words.split()], cwd=DEPLOY, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_log_says_that_the_disk_is_full_and_quotes_nothing(tmp_path, monkeypatch):
    for name in ("tieline.service", "uvicorn"):
        for attribute in ("handlers", "propagate"):
            monkeypatch.setattr(
                logging.getLogger(name), attribute, getattr(logging.getLogger(name), attribute)
            )
    log_as_json("coordinator", "info", stream := io.StringIO())
    store = CoordinatorStore(tmp_path)
    store.db.run("PRAGMA max_page_count = 1")

    for sql in ("INSERT INTO bodies VALUES ('', zeroblob(1000000))", "SELECT Hidden FROM bodies"):
        with pytest.raises(sqlite3.OperationalError) as failed:
            store.db.run(sql)
        warn("it failed", error=failed.value)

    assert [json.loads(line).get("cause") for line in stream.getvalue().splitlines()] == [
        "the disk is full",
        None,
    ]
    assert "Hidden" not in stream.getvalue()


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
@pytest.mark.parametrize("closed", ["state", "state/tieline.db"])
def test_a_read_only_folder_is_named_at_the_start(tmp_path, closed):
    CoordinatorStore(tmp_path).close()
    (tmp_path / closed).chmod(0o500)

    with pytest.raises(InputError, match=f"{closed}: the service must be able to"):
        CoordinatorStore(tmp_path)


def test_a_write_that_fails_leaves_the_old_file_and_no_part_of_a_new_one(tmp_path):
    write_atomically(tmp_path / "schedule.csv", "old")

    with patch("tieline.shared.storage.durable.sync", side_effect=OSError(errno.ENOSPC, "No space left")):
        with pytest.raises(InputError, match=r"schedule\.csv: No space"):
            write_atomically(tmp_path / "schedule.csv", "new")
        with pytest.raises(InputError, match="round: No space"):
            write_folder_atomically(tmp_path / "round", {"statement.csv": "new"})

    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"schedule.csv": "old"}


def test_files_and_the_database_ask_for_a_full_sync_where_there_is_one(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    with patch("fcntl.fcntl") as asked:
        write_atomically(tmp_path / "file", "text")
    store = CoordinatorStore(tmp_path)

    assert [call.args[1] for call in asked.call_args_list] == [51, 51]  # the file, and then its folder
    assert [store.db.value(f"PRAGMA {name}") for name in ("fullfsync", "checkpoint_fullfsync")] == [1, 1]


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
def test_with_no_host_a_socket_takes_both_kinds_of_address():
    listener, host = listening_socket(None)
    with listener:
        assert (host, listener.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY)) == ("::", 0)


def test_the_folders_own_token_can_be_revoked_and_a_damaged_list_admits_nobody(tmp_path):
    keys, tokens = KeyFolder(tmp_path), TokenFile(tmp_path)
    keys.create("coordinator", "https://127.0.0.1:8400")
    secret = keys.token("operator")
    known = KnownTokens(tmp_path, {"operator": secret})
    assert known.find(secret).state() == "valid" and known.find(secret[:-1]) is None

    tokens.revoke("Operator")
    assert known.find(secret).state() == "revoked"
    tokens.path.write_text("{")
    assert known.find(secret) is None


def test_a_torn_line_of_the_trail_shows_and_costs_no_other(tmp_path):
    trail.record(tmp_path, "desk", "first\nline")
    with next((tmp_path / "state/audit").iterdir()).open("a") as file:
        file.write('{"time": "20')
    trail.record(tmp_path, "desk", "second")

    found = [(action.who, action.outcome) for action in trail.actions(tmp_path)]

    assert found == [("desk", "done"), ("?", "damaged"), ("desk", "done")]
