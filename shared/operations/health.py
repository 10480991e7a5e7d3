"""Readiness and warnings for the disk and the clock."""

import os
import shutil
import sqlite3
import tempfile
import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from tieline.shared.messages.protocol import COORDINATOR, region_of
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime import peer_clocks
from tieline.shared.runtime.base import Service
from tieline.shared.storage.faults import storage_fault

PROBE_SECONDS = 1.0  # anyone may ask for readiness, and must not make the service write at that rate
WARNING_FACTOR = 5  # of `min_free_mb`: the operator is warned well before the service is not ready


class Health:
    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.settings
        self._state = service.folder / "state"
        self._probed: tuple[float, str | None] = (-PROBE_SECONDS, None)
        service.hooks.readiness += [self._disk_faults, self._clock_faults]
        service.hooks.notices += [self._disk_notices, self._clock_notices]
        service.metrics.register(self)

    def describe(self) -> list[Metric]:
        """Or registering would collect, before the service has started."""
        return []

    def collect(self) -> Iterator[Metric]:
        ready = not self._service.readiness_faults()
        yield GaugeMetricFamily("tieline_ready", "1 if /readyz says ready", float(ready))
        yield GaugeMetricFamily(
            "tieline_disk_free_bytes", "On the disk that holds state/", self._free_bytes()
        )
        offsets = GaugeMetricFamily(
            "tieline_clock_offset_seconds", "How far another party's clock is ahead", labels=["party"]
        )
        ahead = dict.fromkeys((card.party for card in self._service.keyring.peers), 0.0)
        for party, seconds in (ahead | peer_clocks.ahead_seconds()).items():
            offsets.add_metric([party], round(seconds))
        yield offsets
        warnings = GaugeMetricFamily("tieline_warning", "Warnings that stand, by code", labels=["code"])
        for code, count in Counter(self._service.warning_codes()).items():
            warnings.add_metric([code], count)
        yield warnings

    def _free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self._state).free
        except OSError:
            return 0

    def _write_fault(self) -> str | None:
        """Free space says nothing of quotas, permissions or a failing disk, so it writes.

        It takes no lock of its own, since some callers hold the database's.
        """
        if time.monotonic() - self._probed[0] >= PROBE_SECONDS:
            fault = None
            try:
                with tempfile.TemporaryFile(dir=self._state) as file:
                    os.write(file.fileno(), b"\0")
                self._service.store.try_writing()
            except (OSError, sqlite3.Error) as error:
                fault = storage_fault(error) or "its folder is gone, or out of order"
            self._probed = time.monotonic(), fault
        return self._probed[1]

    def _disk_faults(self) -> Iterator[str]:
        if fault := self._write_fault():
            yield f"it cannot store anything: {fault}"
        if self._free_bytes() < self._settings.min_free_mb * 1e6:
            yield f"its disk has less than {self._settings.min_free_mb:g} MB free"

    def _disk_notices(self) -> Iterator[Notice]:
        advice = "Make room, as by moving old files out of DIR/archive. Never delete from DIR/state."
        if fault := self._write_fault():
            text = f"The service cannot store anything, so it takes part in no round: {fault}."
            yield Notice(
                code="cannot-store", text=text, advice=f"Check the disk and its permissions. {advice}"
            )
        if (free_mb := self._free_bytes() / 1e6) < WARNING_FACTOR * self._settings.min_free_mb:
            yield Notice(code="disk-low", text=f"The disk has only {free_mb:,.0f} MB free.", advice=advice)

    def _wrong_clocks(self) -> dict[str, float]:
        limit = self._settings.max_clock_error_seconds
        return {
            party: seconds for party, seconds in peer_clocks.ahead_seconds().items() if abs(seconds) > limit
        }

    def _clock_faults(self) -> list[str]:
        """One region with a wrong clock must not make the coordinator unready. Most of them do."""
        wrong = self._wrong_clocks()
        if 2 * len(wrong) <= len(peer_clocks.ahead_seconds()):
            return []
        others = "the coordinator's" if COORDINATOR in wrong else "those of most regions"
        return [f"its clock differs from {others} by {min(map(abs, wrong.values())):.0f} s"]

    def _clock_notices(self) -> Iterator[Notice]:
        for party, seconds in self._wrong_clocks().items():
            region = None if party == COORDINATOR else region_of(party)
            yield Notice(
                code="clock-differs",
                text=f"The clock of {f'region {region}' if region else 'the coordinator'} is"
                f" {abs(seconds):.0f} s {'ahead of' if seconds > 0 else 'behind'} this machine's.",
                advice="Synchronise both, as with NTP. At five minutes, each refuses the other's messages.",
                region=region,
            )
