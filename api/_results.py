"""A round's result, as a notebook sees it."""

import html
from collections.abc import Callable
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tieline._flows import Base, Flows, in_full
from tieline._frames import by_slot, time_index
from tieline._offers import Offer
from tieline.coordinator.clearing.result import Clearing
from tieline.coordinator.ledger.costs import tie_cost
from tieline.coordinator.ledger.payments import base_schedule
from tieline.coordinator.rounds.result import Exchange, Status
from tieline.coordinator.rounds.verdict import verdict, warnings
from tieline.services.dispatch_results import commitment
from tieline.services.model.dispatcher import Operated
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.ledger.benefit import COLUMNS as BENEFIT_COLUMNS
from tieline.shared.messages.schedule import Schedule
from tieline.shared.statements import amounts_cents
from tieline.study.inside import nodal_prices
from tieline.study.local_round import LocalRound
from tieline.study.write.outputs import notes_on, study_report, write_results


class Result(Flows):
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
    def _operated(self) -> dict[str, Operated]:
        self._dispatches()  # raises if one is missing
        return in_full(self._done.operated)

    @cached_property
    def _nodal_prices(self) -> dict[str, Floats]:
        """A clearing has prices even if its trade was not worth adopting. An absent region has none."""
        prices = self._result.clearing.prices if self._result.clearing else {}
        return {r: nodal_prices(each, prices[r]) for r, each in self._operated.items() if r in prices}

    @cached_property
    def base(self) -> Base | None:
        """The flows, dispatch and prices that the saving counts from. None if the round found no base."""
        schedule = base_schedule(self._interconnection, self._result)
        return None if schedule is None else Base(schedule, self._done)

    @property
    def _clearing(self) -> Clearing | None:
        """One that was not adopted says nothing of the schedule."""
        return self._result.clearing if self.status == "traded" else None

    @property
    def status(self) -> Status:
        """With "base" or "reference" the flows are those. With "failed" asking for them raises an error."""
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
        """Over the horizon against the base or the reference, as confirmed. None if there is neither.

        With price bands it is a floor under `true_saving`.
        """
        return self._result.confirmed_saving

    @property
    def true_saving(self) -> float | None:
        """The same at the regions' true costs, which only a study can see."""
        return self._done.true_saving

    @property
    def cost(self) -> float:
        """Of all regions and their DC ties, over the horizon."""
        if missing := [r for r in self._interconnection.region_ids if r not in self._dispatches()]:
            raise InfeasibleError(
                f"the dispatch of region {', '.join(missing)} is unknown, and so is the cost"
            )
        return sum(
            own.cost + float(tie_cost(self._interconnection, self._schedule, region).sum())
            for region, own in self._dispatches().items()
        )

    @property
    def notes(self) -> list[str]:
        """Shortfalls, load that is shed, stores that burn power, and interfaces that bind, in sentences."""
        return warnings(self._result) + notes_on(self._interconnection, self._done.dispatches)

    @property
    def base_mw(self) -> pd.DataFrame | None:
        """Time × tie: the flows that the saving counts from. None if the round found no base."""
        return self.base.flow_mw if self.base else None

    @property
    def shortfall_mw(self) -> pd.DataFrame:
        """Time × region that cannot keep its contract: the contract less its net export in the base."""
        base = self._result.base
        return by_slot(self._interconnection.horizon, base.shortfall_mw if base else {}, "region")

    @property
    def settlement(self) -> pd.DataFrame:
        """One row a region that the round commits: what it receives, its change in cost, and its gain."""
        columns, own = ["payment", "cost_change", "gain"], self._result.settlement
        rows = [[sum(amounts_cents(each)[name]) / 100 for name in columns] for each in own.values()]
        return pd.DataFrame(rows, pd.Index(list(own), name="region"), columns, dtype=float)

    @property
    def benefit(self) -> pd.DataFrame:
        """One row a region that the round commits: its payment, and its true cost with trade and alone."""
        own = self._done.benefits
        rows = [[float(cell) for cell in each.cells()] for each in own.values()]
        return pd.DataFrame(rows, pd.Index(list(own), name="region"), list(BENEFIT_COLUMNS), dtype=float)

    @property
    def statements(self) -> pd.DataFrame:
        """Time × (region, item): the settlement by slot."""
        columns: dict[tuple[str, str], ArrayLike] = {}
        for region, own in self._result.settlement.items():
            columns[region, "traded_mwh"] = own.traded_mwh
            columns |= {(region, name): np.divide(cents, 100) for name, cents in amounts_cents(own).items()}
        return by_slot(self._interconnection.horizon, columns, "region", "item")

    @property
    def regions(self) -> pd.DataFrame:
        """One row a region: its cost, and the change in it that it promised and that it confirmed."""
        result, public = self._result, self._interconnection
        columns = {
            "net_export_mwh": self.net_export_mw.sum(skipna=False) * public.horizon.slot_hours,
            "cost": {region: dispatch.cost for region, dispatch in self._done.dispatches.items()},
            "promised_cost_change": {r: result.cost_change(r, promised=True) for r in result.committed},
            "confirmed_cost_change": {region: result.cost_change(region) for region in result.committed},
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
        rows: list[tuple[pd.Timestamp, str, str, str]] = [
            (times[slot - 1], limit.kind, limit.owner, limit.limit)
            for limit in (self._clearing.binding if self._clearing else [])
            for slot in limit.slots
        ]
        rows += [
            (times[slot - 1], "interface", region, name)
            for region, dispatch in self._done.dispatches.items()
            for name, slots in dispatch.binding_interfaces.items()
            for slot in slots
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
        """Time × (region, unit). A store's is its discharge less its charge."""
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
    def stored_mwh(self) -> pd.DataFrame:
        """Time × (region, store), at the end of each slot."""
        return self._by_unit(lambda dispatch: dispatch.stored_mwh, "store")

    @property
    def charged_while_discharging_mw(self) -> pd.DataFrame:
        """Time × (region, store), for the stores that do both at once."""
        return self._by_unit(lambda dispatch: dispatch.charged_while_discharging_mw, "store")

    @property
    def commitment(self) -> pd.DataFrame:
        """Time × (region, unit): whether it is on, for each unit that is ever off."""
        slots = self._interconnection.horizon.slots
        return self._by_unit(lambda dispatch: commitment(dispatch, slots)).astype(bool)

    @property
    def demand_mw(self) -> pd.DataFrame:
        """Time × (region, demand): what demand that responds to price consumes."""
        return self._by_unit(lambda dispatch: dispatch.consumption_mw, "demand")

    @property
    def shed_mw(self) -> pd.DataFrame:
        """Time × (region, bus), for the buses at which load is shed."""
        return self._by_unit(lambda dispatch: dispatch.shed_mw, "bus")

    @property
    def dc_line_mw(self) -> pd.DataFrame:
        """Time × (region, line): the flows on the DC lines inside the regions."""
        return self._by_unit(lambda dispatch: dispatch.dc_flow_mw, "line")

    @property
    def interface_mw(self) -> pd.DataFrame:
        """Time × (region, interface)."""
        return self._by_unit(lambda dispatch: dispatch.interface_mw, "interface")

    @property
    def losses_mw(self) -> pd.DataFrame:
        """Time × (region, part): the "total", what of it is "in load", and any "surplus" of supply."""
        return self._by_unit(lambda dispatch: dispatch.losses_mw, "part")

    @property
    def outages(self) -> pd.DataFrame:
        """One row for each planned outage and slot. `limit_mw` is NaN unless it is a derating."""
        times = time_index(self._interconnection.horizon)
        rows = [
            (times[slot - 1], region, outage.kind, outage.id, outage.limit_mw)
            for region, dispatch in self._dispatches().items()
            for outage in dispatch.outages
            for slot in outage.slots
        ]
        frame = pd.DataFrame(rows, columns=["time", "region", "kind", "id", "limit_mw"])
        return frame.astype({"limit_mw": float}).sort_values("time", kind="stable", ignore_index=True)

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
            done.benefits,
            done.true_saving,
        )

    def _dispatches(self) -> dict[str, UnitDispatch]:
        _ = self._schedule  # raises if there is none
        stopped = [*self._result.absent, *self._result.keep_contracts]
        if missing := [
            r for r in self._interconnection.region_ids if r not in (*self._done.dispatches, *stopped)
        ]:
            raise InfeasibleError(f"no dispatch of region {', '.join(missing)} delivers the schedule")
        return self._done.dispatches

    def _by_unit(
        self, table: Callable[[UnitDispatch], dict[str, list[float]]], level: str = "unit"
    ) -> pd.DataFrame:
        columns = {
            (region, unit): mw
            for region, dispatch in self._dispatches().items()
            for unit, mw in table(dispatch).items()
        }
        return by_slot(self._interconnection.horizon, columns, "region", level)

    def __repr__(self) -> str:
        notes = notes_on(self._interconnection, self._done.dispatches)
        return "\n".join([f"<Result {self._title!r} status={self.status!r}>", *verdict(self._result), *notes])

    def _repr_html_(self) -> str:
        report = study_report(self._interconnection, self._result, self._done.dispatches, self._title)
        frame = 'sandbox="allow-scripts allow-downloads" title="tieline report" width="100%" height="720"'
        return f'<iframe {frame} style="border: 0" srcdoc="{html.escape(report)}"></iframe>'
