"""The keys, in study.toml or a file of terms, that say what the parties have agreed about their ties."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tieline.services.inputs.currency import CurrencyCode
from tieline.services.inputs.settings import Amount, Figure, FileName, Label, Settings
from tieline.services.model.grid import Grid
from tieline.shared.files import validated
from tieline.shared.messages.ac_terms import AcTerms, Network
from tieline.shared.messages.interconnection import MAX_LOSS_FACTOR, Eic, Interconnection, Tie
from tieline.shared.messages.ledger_terms import LedgerTerms
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.spelling import Spelling
from tieline.shared.ties.eic import code_faults
from tieline.study.borders.contracts import contracts_in
from tieline.study.borders.from_grid import dc_costs, emergency_ratings_mw, outage_shares


def _as_fraction(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1].replace(",", ".")) / 100
    return value


def _as_loss(value: Any) -> Any:
    if isinstance(value, int | float) and value > MAX_LOSS_FACTOR:
        raise ValueError('should be the share that is lost, such as 0.02 or "2%"')
    return _as_fraction(value)


def _by_lost_tie(value: Any) -> Any:
    """Takes the list of interconnection.json too, and a list of names."""
    if not isinstance(value, list):
        return value
    entries = [dict(entry) if isinstance(entry, dict) else {"tie": entry} for entry in value]
    by_tie = {str(entry.pop("tie", "")): entry for entry in entries}
    if "" in by_tie or len(by_tie) < len(entries):
        raise ValueError("each entry needs a `tie` of its own")
    return by_tie


Fraction = Annotated[Figure, BeforeValidator(_as_fraction)]


class TieTerms(Settings):
    """`[ties.<id>]`"""

    ramp_mw_per_hour: Annotated[Amount, Field(gt=0)] | None = None
    """DC. The tie ramps down ahead of an outage, and steps only where it must."""
    initial_mw: Figure | None = None
    """DC: the flow just before the first slot."""
    loss_factor: Annotated[Amount, BeforeValidator(_as_loss), Field(le=MAX_LOSS_FACTOR)] | None = None
    """DC: the share that does not arrive, up to 0.5. Flows are at the sending end."""
    resistance_pu: Amount | None = None
    """AC: on 100 MVA, in place of the case's or the table's. Each end covers half of its losses."""
    cost_per_mwh: Figure | None = None
    reverse_cost_per_mwh: Figure | None = None
    """DC: alike unless both are given. Each end bears half."""
    min_mw: Figure | None = None
    max_mw: Figure | None = None
    """Replace those of the case or the table."""
    min_shift_deg: Figure | None = None
    max_shift_deg: Figure | None = None
    emergency_mw: Amount | None = None
    """After another tie's loss. Default: its limits, or a study's RATE_C."""
    eic: Eic | None = None
    """Its ENTSO-E code."""


class GroupTerms(Settings):
    """`[tie_groups.<name>]`"""

    ties: dict[Label, Figure] = Field(min_length=1)
    """Weights, by tie."""
    min_mw: Figure | None = None
    max_mw: Figure | None = None
    """Limits on the weighted sum of flows."""


class ContingencyTerms(Settings):
    """`[tie_contingencies.<id of the lost tie>]`"""

    shares: dict[Label, Fraction] | None = None
    """Of the lost flow, by tie. Default in a study: the grid's own."""


class Terms(Spelling):
    contracts: FileName | None = None
    """A file, or `"zero"`."""
    ties: dict[Label, TieTerms] = Field(default={})
    tie_groups: dict[Label, GroupTerms] = Field(default={})
    tie_contingencies: Annotated[dict[Label, ContingencyTerms], BeforeValidator(_by_lost_tie)] = Field(
        default={}
    )
    """Tables of their own."""
    saving_shares: dict[Label, Fraction] = Field(default={})
    """By region, summing to 1: divide the saving so, in place of by prices."""
    currency: CurrencyCode | None = None
    """Of all prices and payments, as `"EUR"`."""
    shadow: bool = False
    """Services run rounds and report benefits, but nothing comes into force and nothing is owed."""
    network: Network | None = None
    """`"linear-ac"` has all regions use that model, and adds voltages and reactive flows to the boundary."""
    ledger: LedgerTerms = LedgerTerms()
    ac: AcTerms = AcTerms()
    """Tables of their own."""


class RegionTerms(Settings):
    """`[regions.<name>]`"""

    eic: Eic | None = None


class TermsFile(Terms):
    """What `tieline interconnection write --terms` reads."""

    regions: dict[Label, RegionTerms] = Field(default={})


def with_terms(
    interconnection: Interconnection,
    terms: Terms,
    path: Path,
    found: Findings,
    regions: Names | None = None,
    grid: Grid | None = None,
) -> Interconnection:
    """`path` is the file of `terms`, and `grid` a study's whole grid. Raises InputError with all found."""
    names, faults = tie_names(interconnection), list[str]()
    regions = regions or Names("region", interconnection.region_ids)

    def resolved(given: Mapping[str, Any], known: Names, where: str) -> dict[str, Any]:
        return dict(_resolved(given, known, where, faults))

    content = interconnection.model_dump()
    content["tie_groups"] = {
        name: dict(group) | {"ties": resolved(group.ties, names, f"tie_groups.{name}.ties")}
        for name, group in terms.tie_groups.items()
    }
    content["saving_shares"] = resolved(terms.saving_shares, regions, "saving_shares")
    content |= {"currency": terms.currency, "ledger": terms.ledger, "shadow": terms.shadow}
    if terms.network == "linear-ac":
        usual, given = interconnection.ac or AcTerms(), terms.ac
        voltages = resolved(given.voltage_pu, regions, "ac.voltage_pu")
        content["ac"] = {
            "voltage_pu": usual.voltage_pu
            | {r: usual.voltage_pu.get(r, {}) | pu for r, pu in voltages.items()},
            "charging_pu": usual.charging_pu | resolved(given.charging_pu, names, "ac.charging_pu"),
            "tap": usual.tap | resolved(given.tap, names, "ac.tap"),
        }
    elif terms.ac != AcTerms():
        found.notes.append(f'{path}: [ac] is not used, since network is not "linear-ac"')
    content["tie_contingencies"] = contingencies = []
    for lost, contingency in resolved(terms.tie_contingencies, names, "tie_contingencies").items():
        where, shares = f"tie_contingencies.{lost}", contingency.shares
        if shares is not None:
            contingencies.append({"tie": lost, "shares": resolved(shares, names, f"{where}.shares")})
        elif grid is None:
            faults.append(f"{where}: give the shares in which the other ties take up its flow")
        elif (shares := outage_shares(grid, interconnection.ties, lost)) is None:
            faults.append(f"{where}: no AC path joins its ends without it, so give the shares of DC ties")
        else:
            contingencies.append({"tie": lost, "shares": shares})

    costs, ratings_mw = (dc_costs(grid), emergency_ratings_mw(grid)) if grid else ({}, {})
    sharing = {tie for contingency in contingencies for tie in contingency["shares"]}
    own = resolved(terms.ties, names, "ties")
    for tie in content["ties"]:
        id = tie["id"]
        tie |= costs.get(id, {})
        if id in sharing and id in ratings_mw:
            tie["emergency_mw"] = ratings_mw[id]
        tie |= own.get(id, TieTerms()).model_dump(exclude_none=True)
        if (initial_mw := tie.pop("initial_mw", None)) is not None:
            content.setdefault("tie_states", {}).setdefault(id, {})["initial_mw"] = initial_mw
    found.add(path, faults)
    found.raise_faults()

    agreed = validated(content, Interconnection, str(path))
    found.add(path, code_faults(agreed.regions, agreed.ties))
    found.notes += [
        f"{path}: tie {tie.id} has an initial_mw but no ramp_mw_per_hour, so its first slot is free"
        for tie in agreed.ties
        if _has_idle_start(agreed, tie)
    ]
    if terms.contracts:
        with found.gathering():
            contracts = contracts_in(path.parent, terms.contracts, agreed, terms, found, regions)
            agreed = agreed.replaced(contracts=contracts)
    found.raise_faults()
    return agreed


def tie_names(interconnection: Interconnection) -> Names:
    """An AC tie also goes by its branch's id, as it does under [security]."""
    branches = {tie.id.removeprefix("ac-"): tie.id for tie in interconnection.ties if tie.kind == "ac"}
    return Names("tie", (tie.id for tie in interconnection.ties), branches)


def _has_idle_start(agreed: Interconnection, tie: Tie) -> bool:
    return agreed.state_of(tie).initial_mw is not None and tie.ramp_mw_per_hour is None


def _resolved(
    given: Mapping[str, Any], names: Names, where: str, faults: list[str]
) -> Iterator[tuple[str, Any]]:
    seen = set()
    for typed, value in given.items():
        if (name := names.find(typed)) is None:
            faults.append(f"{where}: {names.unknown(typed)}")
        elif name in seen:
            faults.append(f"{where}: {names.kind} {name} is given twice")
        else:
            seen.add(name)
            yield name, value
