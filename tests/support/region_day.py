"""A region's day as its service keeps it, with no service running."""

from datetime import timedelta
from itertools import count

from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.day.day import Day
from tieline.services.server.day.files import OwnFiles
from tieline.services.server.day.upload import Table, Tables, Upload
from tieline.services.server.folders.admission import Admission, Received, as_inbox_statement
from tieline.services.server.folders.dropped import read_dropped
from tieline.services.server.store import RegionStore


class RegionDay:
    def __init__(self, path, state):
        """`path` is the region's folder, which several may share, and `state` takes its database."""
        self.files, self.store = OwnFiles(path), RegionStore(state)
        self.folder, self.horizon, self._state = self.files.folder, self.files.interconnection.horizon, state
        self.day, self._numbers = Day(self.files, self.store), count()
        self._admission = Admission(self.day, self.store)

    def slots(self, first, end):
        start = self.horizon.start + timedelta(hours=first)
        return self.horizon.model_copy(update={"start": start, "slots": end - first, "slot_minutes": 60})

    def agreed(self, horizon=None):
        return self.files.interconnection.for_horizon(horizon or self.horizon, None)

    def announce(self, horizon=None):
        if not (held := self.store.horizons.find(self.agreed(horizon).horizon_digest())):
            held = self.store.horizons.get(self.store.horizons.put(self.agreed(horizon), 1))
        return held

    def upload(self, forecast=None, horizon=None, amend=False, **tables):
        given = Tables.of({kind: [Table(name=f"my {kind}.csv", text=text)] for kind, text in tables.items()})
        forecast = Forecast(**forecast or {})
        upload = Upload(interconnection=self.agreed(horizon), forecast=forecast, tables=given, amend=amend)
        return self.store.horizons.get(self.day.upload(upload))

    def drop(self, *files):
        """Each is a name and a text. They arrive together."""
        new = {}
        for name, text in files:
            entry, file = (
                read_dropped(name, text.encode(), self.folder, self._state),
                f"{next(self._numbers):04}-{name}",
            )
            self.store.inbox.add(file, entry.quantity, entry.start, entry.end)
            new[file] = Received(
                self.store.db.next_number("day", "received"), file, as_inbox_statement(entry)
            )
        return self._admission.admit(self.store.horizons.not_over(), new)

    def inputs(self, horizon=None, whole=None):
        """As they are stored, and read back."""
        given = self.day.candidates(self.agreed(horizon), self.announce(whole or horizon))[0]
        return type(given).model_validate_json(given.model_dump_json())

    def data(self, horizon=None, whole=None, in_force=None):
        given = self.inputs(horizon, whole)
        return self.day.inputs(given.model_copy(update={"in_force": in_force or given.in_force})).data
