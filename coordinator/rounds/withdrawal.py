"""Where a seller fails and its buyer cannot do without it, no schedule lies inside both offers.

The buyer offers to give up reserve or load only if it knows that it is short. So a second round runs with the
sale taken out of the contracts, in which it is.
"""

from collections.abc import Mapping

import numpy as np

from tieline.coordinator.rounds.restraints import Restraints, taken_back
from tieline.coordinator.rounds.result import RoundResult, Withdrawal
from tieline.coordinator.rounds.standing import anchor_export_mw, misses_by_itself
from tieline.shared.controls.limits import TradeLimit
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.contracts import contract_arrays, implied_contracts
from tieline.shared.ties.limits import export_signs
from tieline.shared.ties.transport import carried_flows_mw


def withdrawal(
    public: Interconnection, offers: Mapping[str, Offer], standing: Contracts
) -> Withdrawal | None:
    """What is left of the contracts that stand if each region delivers only what its own dispatch does."""
    offered_for = implied_contracts(public, public.reference) if public.reference else public.contracts
    arrays, limits, lacking_mw = contract_arrays(public, standing), [], {}
    for region, offer in offers.items():
        row = public.region_ids.index(region)
        wanted_mw = arrays.net_export_mw[:, row]
        # What goes beyond taking an exchange back is help, which is no neighbour's duty.
        able_mw = anchor_export_mw(public, offer).clip(np.minimum(wanted_mw, 0), np.maximum(wanted_mw, 0))
        fails = misses_by_itself(public, offer, offered_for or Contracts())
        if (fails := fails & (np.abs(wanted_mw - able_mw) > CONTRACT_TOLERANCE_MW)).any():
            limit = TradeLimit("cap", region, "", region, export_signs(public)[row], able_mw, able_mw)
            limits.append(limit.only_in(fails))
            lacking_mw[region] = (((wanted_mw - able_mw) * fails).round(6) + 0.0).tolist()
    if not limits:
        return None
    left = taken_back(public, carried_flows_mw(public, arrays), Restraints(limits))
    return Withdrawal(lacking_mw=lacking_mw, contracts=implied_contracts(public, left))


def without_withdrawn(public: Interconnection, contracts: Contracts) -> Interconnection:
    """The horizon of the second round."""
    return public.replaced(reference=None, contracts=contracts)


def after(first: Withdrawal, second: RoundResult) -> RoundResult:
    """The second round's result, which names who has failed, and asks for no third."""
    return second.model_copy(update={"withdrawn_mw": first.lacking_mw, "withdrawal": None})
