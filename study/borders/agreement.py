"""Makes an interconnection from tables of ties and a file of terms, and then each day's from that."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.messages.interconnection import Contracts, Horizon, Interconnection, TieState
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.spelling import Spelling
from tieline.shared.ties.contracts import implied_contracts, starting_from
from tieline.shared.ties.horizons import left_behind
from tieline.study.borders.contracts import read_contracts
from tieline.study.borders.terms import TermsFile, with_terms
from tieline.study.borders.tie_outages import outage_states
from tieline.study.borders.tie_table import read_ties


def horizon_from(start: str, slots: int, slot_minutes: float, time_zone: str | None) -> Horizon:
    try:
        time = datetime.fromisoformat(start)
    except ValueError:
        raise InputError(f"--start: {start!r} is not a time such as 2030-01-31T00:00+01:00") from None
    if time.tzinfo is None:
        if time_zone is None:
            raise InputError(
                f"--start: {start!r} has no offset; add Z or one such as +01:00, or give --time-zone"
            )
        time = time.replace(tzinfo=ZoneInfo(time_zone))
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise InputError(f"--start: the clocks change at {start} in {time_zone}; add its offset")
    return validated({"start": time, "slots": slots, "slot_minutes": slot_minutes}, Horizon, "options")


def agreed_interconnection(
    tables: Sequence[Path], horizon: Horizon, terms: TermsFile, terms_path: Path, found: Findings
) -> Interconnection:
    """Regions and ties come in the order in which the tables first name them."""
    ties = read_ties(tables, terms, found)
    ids = dict.fromkeys(region for tie in ties for region in (tie.from_region, tie.to_region))
    names = Names("region", ids)
    found.add(terms_path, (f"regions: {names.unknown(key)}" for key in terms.regions if not names.find(key)))
    codes = {names.find(key): region.eic for key, region in terms.regions.items()}
    content = {"regions": [{"id": id, "eic": codes.get(id)} for id in ids], "ties": ties, "horizon": horizon}
    return with_terms(validated(content, Interconnection, str(tables[0])), terms, terms_path, found)


def for_day(
    standing: Interconnection,
    horizon: Horizon,
    contracts: str | None,
    outages: Path | None,
    initial_mw: Mapping[str, float | str],
    spelling: Spelling,
    found: Findings,
) -> Interconnection:
    """What `standing` says about these times stays, unless `contracts` replaces its own or its reference."""
    bare = standing.replaced(reference=None, contracts=None)
    day = bare.for_horizon(horizon, None)
    states = outage_states(day, outages, spelling, found) if outages else dict(day.tie_states)
    ramped = Names("DC tie with a ramp", (tie.id for tie in day.ties if tie.ramp_mw_per_hour))
    starts = set()
    for typed, mw in initial_mw.items():
        if (tie := ramped.find(typed)) is None:
            raise InputError(f"--initial: {ramped.unknown(typed)}")
        state = states.get(tie, TieState()).model_dump() | {"initial_mw": mw}
        states[tie] = validated(state, TieState, "--initial")
        starts.add(tie)
    day = day.replaced(tie_states=states)
    found.notes += left_behind(bare if contracts else standing, horizon, started=starts)
    if contracts:
        return day.replaced(contracts=read_contracts(contracts, day, spelling, found.notes))
    earlier = standing.contracts
    if reference := standing.reference:
        if horizon == standing.horizon and not earlier:
            return starting_from(day, reference)
        found.notes.append("the reference is left out, and the day starts from contracts")
        earlier = earlier or implied_contracts(standing, reference)
    earlier = earlier or Contracts()
    return day.replaced(contracts=bare.replaced(contracts=earlier).for_horizon(horizon, None).contracts)
