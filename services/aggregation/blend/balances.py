"""A period's equalities: those that an offer publishes, and those that every mix must keep by itself."""

from dataclasses import dataclass

import numpy as np

from tieline.services.model.limits import NO_ROWS
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask

NEGLIGIBLE = 1e-8  # of an entry: it is a share of a MW, and mostly 0 or ±1


@dataclass(frozen=True)
class Balances:
    """by_control · Δy + by_recourse · Δw = 0, for rows whose entries for the exports are independent."""

    by_control: Floats
    by_recourse: list[tuple[int, Floats] | None]  # for each row, its family and its entries
    together: Mask  # the controls of all other equalities: each sample keeps those, so one mix does

    @classmethod
    def at(cls, model: RegionModel, slot: int) -> "Balances":
        rows, recourses, together = np.zeros((0, model.size)), [], np.zeros(model.size, bool)
        for family in model.limits_at(slot):
            limits = model.limits[family]
            if not limits.equalities.size:
                continue
            by_control, by_recourse, _ = limits.coefficients(limits.equalities, NO_ROWS)
            for row, entries in zip(by_control.round(10), by_recourse, strict=True):
                if not row.any():
                    continue
                left = row - np.linalg.lstsq(rows[:, model.ties].T, row[model.ties])[0] @ rows
                if np.abs(left[model.ties]).max(initial=0.0) > NEGLIGIBLE:
                    rows = np.vstack([rows, row])
                    recourses.append(None if limits.recourse is None else (family, entries))
                else:
                    together[model.inner] |= np.abs(left[model.inner]) > NEGLIGIBLE
        return cls(rows, recourses, together)
