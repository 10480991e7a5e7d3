"""The parties and ties that hold from a time on, as the coordinator's operator sends and sees them."""

from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.timeline import Instant
from tieline.shared.messages.wire import Message


class Agreement(Message):
    """Of `interconnection`, only the regions, the ties and their standing terms count."""

    start: Instant | None  # None: it is the folder's own, from before any change
    interconnection: Interconnection


def without(agreed: Interconnection, region: str) -> Interconnection:
    """The standing terms of the others. Fixed shares of the saving keep their ratios."""
    gone = {tie.id for tie in agreed.ties_of(region)}
    touched = [
        f"tie group {name}"
        for name, group in agreed.tie_groups.items()
        if 0 < len(gone & group.ties.keys()) < len(group.ties)
    ]
    touched += [
        f"the loss of tie {c.tie}"
        for c in agreed.tie_contingencies
        if c.tie not in gone and gone & c.shares.keys()
    ]
    if touched:
        raise InputError(
            f"{term} also concerns the ties of region {region}: agree on a new interconnection file, and give"
            " it to `tieline coordinator join`"
            for term in touched
        )
    shares = {name: share for name, share in agreed.saving_shares.items() if name != region}
    total = sum(shares.values())
    return agreed.replaced(
        regions=[each for each in agreed.regions if each.id != region],
        ties=[tie for tie in agreed.ties if tie.id not in gone],
        tie_groups={name: group for name, group in agreed.tie_groups.items() if not gone & group.ties.keys()},
        tie_contingencies=[each for each in agreed.tie_contingencies if each.tie not in gone],
        saving_shares={name: share / total for name, share in shares.items()} if total else {},
        reference=None,
        contracts=None,
        tie_states={},
    )
