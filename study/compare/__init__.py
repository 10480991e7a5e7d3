"""Every method on one study, side by side."""

import time
from collections.abc import Callable, Collection
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

from tieline.coordinator.ledger.costs import total_cost
from tieline.services.commitment.fleet import is_open
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.registry import TEMPLATE_NAMES
from tieline.study.central import central, committed_alone, counting_losses, stand_alone, with_reference
from tieline.study.compare.admm import admm
from tieline.study.compare.coverage import Coverage, Sampler, coverage
from tieline.study.compare.zonal import BASELINES, baselines
from tieline.study.compare.zonal.practice import Practice
from tieline.study.local_round import LocalRound, solve_locally, with_template
from tieline.study.model import Study

REFINED, COLD, WARM = "blend refined", "admm cold", "admm warm"
METHODS = (*BASELINES, *TEMPLATE_NAMES, "hull refined", REFINED, COLD, WARM)
SLOW = ("box", "hull refined")  # they run only when asked for
USUAL = tuple(method for method in METHODS if method not in SLOW)
REFINEMENTS = 5


@dataclass(frozen=True)
class Row:
    """A round's cost is as operated: that of the dispatches with which the regions deliver its schedule."""

    method: str
    cost: float | None  # None if the method gave no schedule
    saving_captured_percent: float | None  # of stand-alone − central; None if that is nothing
    exchanges: int
    bytes_sent: int | None  # compressed, both ways
    seconds: float
    note: str = ""
    coverage: Coverage | None = None  # of a template's offers, if it was asked for


def compare(
    study: Study,
    methods: Collection[str] = USUAL,
    refine: int = REFINEMENTS,
    executor: Executor | None = None,
    progress: Callable[[str, float], None] | None = None,
    scenarios: int = 0,
    practice: Practice | None = None,
) -> list[Row]:
    """Stand-alone first, then `methods` in the order of `METHODS`, then central.

    With `scenarios`, each template's coverage is measured on that many for each region.
    """
    if unknown := sorted(set(methods) - set(METHODS)):
        raise InputError(f"unknown method {', '.join(unknown)}: choose from {', '.join(METHODS)}")
    bench = _Bench(counting_losses(study), executor, progress or (lambda method, done: None))
    rows = [
        bench.zonal(method, practice) if method in BASELINES else bench.run(method, refine)
        for method in METHODS
        if method in methods
    ]
    if scenarios:
        rows = [bench.covered(row, scenarios) if row.method in TEMPLATE_NAMES else row for row in rows]
    return [
        bench.row(
            "stand-alone", bench.stand_alone_cost, 0, 0, bench.stand_alone_seconds, bench.alone.note or ""
        ),
        *rows,
        bench.row(
            "central",
            bench.central_cost,
            1,
            None,
            bench.central_seconds,
            _joined("needs all data in one place", bench.best.note),
        ),
    ]


def _joined(*notes: str | None) -> str:
    return "; ".join(filter(None, notes))


class _Bench:
    def __init__(
        self, study: Study, executor: Executor | None, progress: Callable[[str, float], None]
    ) -> None:
        self._study, self._executor, self._progress = study, executor, progress
        started = time.perf_counter()
        self.best = central(study)
        self.central_cost = self.best.cost
        self.central_seconds = time.perf_counter() - started
        self.alone = stand_alone(study)
        self.stand_alone_cost = self.alone.cost
        self.stand_alone_seconds = time.perf_counter() - started - self.central_seconds
        self.interconnection: Interconnection = with_reference(study)
        self._rounds: dict[tuple[str, int], tuple[LocalRound, float]] = {}

    def row(
        self,
        method: str,
        cost: float | None,
        exchanges: int,
        sent: int | None,
        seconds: float,
        note: str = "",
    ) -> Row:
        saving = self.stand_alone_cost - self.central_cost
        measurable = cost is not None and saving > 1e-7 * abs(self.central_cost)
        percent = 100 * (self.stand_alone_cost - (cost or 0.0)) / saving if measurable else None
        return Row(method, cost, percent, exchanges, sent, seconds, note)

    def round(self, template: str, refine: int = 0) -> tuple[LocalRound, float]:
        """With the seconds that it took."""
        if (template, refine) not in self._rounds:
            started, done = time.perf_counter(), dict.fromkeys(self._study.regions, 0.0)

            def advance(region: str, part: float) -> None:
                done[region] = part
                self._progress(f"{template} refined" if refine else template, sum(done.values()) / len(done))

            # A study's choice of certifier and cost fit holds for the templates that have one.
            settings = with_template(
                self._study,
                template,
                certifier=None if template == "ellipsoid" else "policy",
                cost_fit="tangent" if template in ("blend", "hull") else None,
            )
            outcome = solve_locally(
                self._study,
                self.interconnection,
                settings,
                refine=refine,
                executor=self._executor,
                progress=advance,
            )
            self._rounds[template, refine] = outcome, time.perf_counter() - started
        return self._rounds[template, refine]

    def zonal(self, method: str, practice: Practice | None) -> Row:
        """Its exchanges are the base case, the market and the redispatch. Its seconds include all three."""
        started = time.perf_counter()
        self._progress(method, 0.0)
        found = baselines(self._study, [method], base=self.best, practice=practice)[method]
        self._progress(method, 1.0)
        note = (
            f"needs all data in one place; redispatch adds {found.cost - found.market_cost:z,.2f} to the"
            f" market's cost, and undoes {found.countertrade_mwh:,.1f} MWh of its trade"
        )
        seconds = self.central_seconds + time.perf_counter() - started
        return self.row(method, found.cost, 3, None, seconds, _joined(note, *found.notes))

    def run(self, method: str, refine: int) -> Row:
        if self.interconnection.ac and method.removesuffix(" refined") not in ("hull", "blend"):
            return self.row(method, None, 0, None, 0.0, "it cannot schedule the terminals' voltages")
        if method in (COLD, WARM):
            return self._iterate(method)
        template = method.removesuffix(" refined")
        outcome, seconds = self.round(template, refine * (template != method))
        result, own = outcome.result, {region: each.cost for region, each in outcome.dispatches.items()}
        is_operated = own.keys() == self._study.regions.keys()
        cost = (
            total_cost(self.interconnection, result.schedule, own)
            if result.schedule and is_operated
            else None
        )
        return self.row(method, cost, len(result.exchanges), outcome.bytes_sent, seconds, result.reason)

    @cached_property
    def _decided(self) -> Study:
        """For the methods that cannot decide which units run."""
        return committed_alone(self._study, self.interconnection)

    @cached_property
    def _samplers(self) -> dict[str, Sampler]:
        tied = [region for region in self._study.regions if self.interconnection.ties_of(region)]
        return {region: Sampler(self._decided.regions[region], self.interconnection) for region in tied}

    def covered(self, row: Row, scenarios: int) -> Row:
        if self.interconnection.ac:  # the sampler knows only the DC model
            return row
        self._progress(name := f"coverage of {row.method}", 0.0)
        offers = {r: offer for r, offer in self.round(row.method)[0].offers.items() if r in self._samplers}
        share = coverage(offers, self._samplers, scenarios) if offers else None
        self._progress(name, 1.0)
        return replace(row, coverage=share)

    def _iterate(self, method: str) -> Row:
        """A warm start counts the exchange that it starts from."""
        first, seconds = self.round("blend") if method == WARM else (None, 0.0)
        clearing = first.result.clearing if first else None
        started = time.perf_counter()
        start, prices = (clearing.schedule, clearing.prices) if clearing else (None, None)
        result = admm(
            self._decided, self.interconnection, start, prices, progress=partial(self._progress, method)
        )
        self._progress(method, 1.0)
        note = "" if result.converged else "did not converge; "
        note += f"tie flows still disagree by up to {result.mismatch_mw:.1f} MW"
        if any(map(is_open, self._study.regions.values())):
            note += "; each region runs the units that it would run alone"
        return self.row(
            method,
            result.cost if result.converged else None,
            result.iterations + bool(first),
            result.bytes_sent + (first.bytes_sent if first else 0),
            seconds + time.perf_counter() - started,
            note,
        )
