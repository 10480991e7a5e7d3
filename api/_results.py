"""Offers and results, as a notebook sees them."""

import html
import math
from collections.abc import Callable
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from tieline._frames import by_slot, time_index
from tieline.coordinator.page.report import report_html
from tieline.coordinator.result import Clearing, Exchange
from tieline.coordinator.verdict import verdict
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared import offer as wire
from tieline.shared.errors import InfeasibleError
from tieline.shared.geometry.outline import outline
from tieline.shared.interconnection import Interconnection
from tieline.shared.schedule import Schedule
from tieline.study import central
from tieline.study.local_round import LocalRound
from tieline.study.outputs import write_results


class Offer:
    """All that one region publishes. Get one from `aggregate`."""

    def __init__(self, offer: wire.Offer, interconnection: Interconnection) -> None:
        self._offer, self._interconnection = offer, interconnection

    @property
    def region(self) -> str:
        return self._offer.region

    @property
    def template(self) -> str:
        return self._offer.template

    @property
    def band_mw(self) -> pd.DataFrame:
        """Time × (tie, "min" or "max"): bounds on each flow. The ties may not all reach theirs at once."""
        columns = {
            (tie, edge): [unlimited if mw is None else mw for mw in values]
            for tie, band in outline(self._offer, self._interconnection).bands.items()
            for edge, values, unlimited in (("min", band.min_mw, -math.inf), ("max", band.max_mw, math.inf))
        }
        return by_slot(self._interconnection.horizon, columns, "tie", "edge")

    def to_json(self) -> str:
        """The offer as the coordinator receives it."""
        return self._offer.model_dump_json()

    def __repr__(self) -> str:
        return f"<Offer region={self.region!r} template={self.template!r}>"


class _Flows:
    _interconnection: Interconnection

    @property
    def _schedule(self) -> Schedule:
        raise NotImplementedError

    @property
    def flow_mw(self) -> pd.DataFrame:
        """Time × tie. Positive flow leaves the tie's `from_region`."""
        flow_mw, public = self._schedule.flow_mw, self._interconnection
        return by_slot(public.horizon, {tie.id: flow_mw[tie.id] for tie in public.ties}, "tie")

    @property
    def net_export_mw(self) -> pd.DataFrame:
        """Time × region. Below zero, the region imports."""
        flow_mw, public = self._schedule.flow_mw, self._interconnection
        export_mw = {region: np.zeros(public.horizon.slots) for region in public.region_ids}
        for tie in public.ties:
            export_mw[tie.from_region] += flow_mw[tie.id]
            export_mw[tie.to_region] -= flow_mw[tie.id]
        return by_slot(public.horizon, export_mw, "region")


class Optimum(_Flows):
    """The cheapest dispatch with all data in one place. Get one from `central`."""

    def __init__(self, optimum: central.Optimum, interconnection: Interconnection) -> None:
        self._optimum, self._interconnection = optimum, interconnection

    @property
    def _schedule(self) -> Schedule:
        return self._optimum.schedule

    @property
    def cost(self) -> float:
        """Of all regions, over the horizon."""
        return self._optimum.cost

    def __repr__(self) -> str:
        return f"<Optimum cost={self.cost:.2f}>"


class Result(_Flows):
    """What a round decided. Get one from `solve` or `clear`. A notebook shows it as the report."""

    def __init__(self, done: LocalRound, title: str) -> None:
        self._done, self._title = done, title
        self._interconnection, self._result = done.interconnection, done.result

    @property
    def _schedule(self) -> Schedule:
        if self._result.schedule is None:
            raise InfeasibleError(f"the round found no schedule: {self.reason}")
        return self._result.schedule

    @property
    def _clearing(self) -> Clearing | None:
        """One that was not adopted says nothing of the schedule."""
        return self._result.clearing if self.status == "traded" else None

    @property
    def status(self) -> Literal["traded", "reference", "failed"]:
        """With "reference" the flows are the reference's. With "failed" asking for them raises an error."""
        return self._result.status

    @property
    def reason(self) -> str:
        """Why nothing was traded; otherwise empty."""
        return self._result.reason

    @property
    def absent(self) -> dict[str, str]:
        """The regions that took no part, each with the reason."""
        return dict(self._result.absent)

    @property
    def saving(self) -> float | None:
        """Over the horizon against the reference, as the regions confirmed it. None with no reference."""
        return self._result.confirmed_saving

    @property
    def cost(self) -> float:
        """Of all regions, over the horizon."""
        return sum(dispatch.cost for dispatch in self._dispatches().values())

    @property
    def regions(self) -> pd.DataFrame:
        """One row a region: its cost, and the change in it that it promised and that it confirmed."""
        clearing, public = self._clearing, self._interconnection
        confirmed = self._result.confirmations if clearing else {}
        columns = {
            "net_export_mwh": self.net_export_mw.sum() * public.horizon.slot_hours,
            "cost": {region: dispatch.cost for region, dispatch in self._dispatches().items()},
            "promised_cost_change": clearing.promised_cost_change if clearing else {},
            "confirmed_cost_change": {region: answer.cost_change for region, answer in confirmed.items()},
        }
        return pd.DataFrame(columns, index=pd.Index(public.region_ids, name="region"), dtype=float)

    @property
    def price_per_mwh(self) -> pd.DataFrame:
        """Time × (region, tie): what one more MWh that the region exports on the tie is worth."""
        columns = {
            (region, tie): values
            for region, prices in (self._clearing.prices if self._clearing else {}).items()
            for tie, values in prices.export_per_mwh.items()
        }
        return by_slot(self._interconnection.horizon, columns, "region", "tie")

    @property
    def binding(self) -> pd.DataFrame:
        """One row for each limit and slot in which that limit holds the schedule back."""
        times = time_index(self._interconnection.horizon)
        rows = [
            (times[slot - 1], limit.kind, limit.owner, limit.limit)
            for limit in (self._clearing.binding if self._clearing else [])
            for slot in limit.slots
        ]
        return pd.DataFrame(sorted(rows), columns=["time", "kind", "owner", "limit"])

    @property
    def exchanges(self) -> pd.DataFrame:
        """One row an exchange: what it promised and saved, and the proven bound on what is left."""
        rows = [exchange.model_dump() for exchange in self._result.exchanges]
        amounts = dict.fromkeys(("promised_saving", "confirmed_saving", "saving", "gap_bound"), float)
        return pd.DataFrame(rows, columns=list(Exchange.model_fields)).astype(amounts).set_index("number")

    @property
    def dispatch_mw(self) -> pd.DataFrame:
        """Time × (region, unit)."""
        return self._by_unit(lambda dispatch: dispatch.output_mw)

    @property
    def reserve_up_mw(self) -> pd.DataFrame:
        """Time × (region, unit)."""
        return self._by_unit(lambda dispatch: dispatch.reserve_up_mw)

    @property
    def reserve_down_mw(self) -> pd.DataFrame:
        """Time × (region, unit)."""
        return self._by_unit(lambda dispatch: dispatch.reserve_down_mw)

    @property
    def offers(self) -> dict[str, Offer]:
        """By region, the offers in which the schedule was cleared."""
        return {region: Offer(offer, self._interconnection) for region, offer in self._done.offers.items()}

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes the files of `tieline solve`, in place of any earlier round's."""
        done, out = self._done, Path(folder).expanduser()
        write_results(
            out,
            done.interconnection,
            done.result,
            done.offers,
            done.dispatches,
            done.aggregate_seconds,
            self._title,
        )

    def _dispatches(self) -> dict[str, UnitDispatch]:
        _ = self._schedule  # raises if there is none
        if missing := [r for r in self._interconnection.region_ids if r not in self._done.dispatches]:
            raise InfeasibleError(f"no dispatch of region {', '.join(missing)} delivers the schedule")
        return self._done.dispatches

    def _by_unit(self, table: Callable[[UnitDispatch], dict[str, list[float]]]) -> pd.DataFrame:
        columns = {
            (region, unit): mw
            for region, dispatch in self._dispatches().items()
            for unit, mw in table(dispatch).items()
        }
        return by_slot(self._interconnection.horizon, columns, "region", "unit")

    def __repr__(self) -> str:
        return "\n".join([f"<Result {self._title!r} status={self.status!r}>", *verdict(self._result)])

    def _repr_html_(self) -> str:
        report = report_html(self._interconnection, self._result, datetime.now(UTC), self._title)
        frame = 'sandbox="allow-scripts allow-downloads" title="tieline report" width="100%" height="720"'
        return f'<iframe {frame} style="border: 0" srcdoc="{html.escape(report)}"></iframe>'
