"""What an interconnection may use beyond format 1. A party must read all that a round uses."""

from collections.abc import Callable

from tieline.shared.messages.interconnection import Interconnection, Tie, TieState


def _any_tie(uses: Callable[[Tie, TieState], object]) -> Callable[[Interconnection], bool]:
    return lambda agreed: any(uses(tie, agreed.state_of(tie)) for tie in agreed.ties)


def _given(*values: object) -> bool:
    return any(value is not None for value in values)


# The names go on the wire, so they never change.
_USES: dict[str, Callable[[Interconnection], bool]] = {
    "contracts": lambda agreed: agreed.contracts is not None,
    "saving-shares": lambda agreed: bool(agreed.saving_shares),
    "tie-outages": _any_tie(lambda _, state: state.out_slots),
    "tie-ratings-by-slot": _any_tie(lambda _, state: _given(state.min_mw, state.max_mw)),
    "tie-ramps": _any_tie(
        lambda tie, state: _given(tie.ramp_mw_per_hour, state.initial_mw, state.following_mw)
    ),
    "tie-losses": _any_tie(lambda tie, _: tie.loss_factor),
    "tie-costs": _any_tie(
        lambda tie, state: (
            tie.cost_per_mwh
            or _given(tie.reverse_cost_per_mwh, state.cost_per_mwh, state.reverse_cost_per_mwh)
        )
    ),
    "tie-groups": lambda agreed: bool(agreed.tie_groups),
    "tie-contingencies": lambda agreed: (
        bool(agreed.tie_contingencies) or _given(*(tie.emergency_mw for tie in agreed.ties))
    ),
    "tie-codes": _any_tie(lambda tie, _: tie.eic),
}

FEATURES = tuple(_USES)


def features_used(interconnection: Interconnection) -> list[str]:
    """Empty exactly when a party that knows only format 1 can read it."""
    return [feature for feature, uses in _USES.items() if uses(interconnection)]
