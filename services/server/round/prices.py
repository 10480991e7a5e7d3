"""The prices at the region's boundary, as the rounds in force told them."""

from datetime import timedelta
from math import ceil

from tieline.services.server.store import RegionStore
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.schedule import Prices
from tieline.shared.timeline.in_force import InForce, Standing
from tieline.shared.timeline.layers import is_whole, pieces, resampled

DAY = timedelta(days=1)
DAYS_SEARCHED = 31


def prices_on(store: RegionStore, rounds: list[Standing], horizon: Horizon) -> Prices | None:
    """From the first of `rounds` to cover each slot. None unless they price every slot."""

    def series(layer: Standing) -> dict[tuple[str, str], list[float]]:
        prices = store.rounds.decision(layer.round).prices if layer.round and not layer.is_manual else None
        return {(kind, name): values for kind, by_name in prices or () for name, values in by_name.items()}

    found = resampled(pieces(rounds, horizon.start, horizon.end), horizon, series)
    if not found or not is_whole(found):
        return None
    return Prices(
        **{kind: {name: v for (of, name), v in found.items() if of == kind} for kind in Prices.model_fields}
    )


def past_prices(store: RegionStore, region: str, agreed: Interconnection, count: int) -> list[Prices]:
    """Those of the horizon's own slots, then of the same times on earlier days, newest first."""
    horizon, ties = agreed.horizon, {tie.id for tie in agreed.ties_of(region)}
    last_end = store.schedules.last_end(starting_before=horizon.end)
    if last_end is None:
        return []
    found: list[Prices] = []
    nearest = max(ceil((horizon.end - last_end) / DAY), 0)
    for days in range(nearest, nearest + DAYS_SEARCHED):
        if len(found) == count:
            break
        earlier = horizon.model_copy(update={"start": horizon.start - days * DAY})
        rounds = InForce(store, region).rounds(earlier.start, earlier.end)
        priced = [
            each for each in rounds if not each.is_manual and store.rounds.decision(str(each.round)).prices
        ]
        if (prices := prices_on(store, priced, earlier)) and prices.export_per_mwh.keys() == ties:
            found.append(prices)
    return found
