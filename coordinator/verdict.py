"""How a round ended, in sentences."""

from tieline.coordinator.result import RoundResult


def verdict(result: RoundResult) -> list[str]:
    held = "stays at the reference" if result.status == "traded" else "took no part"
    lines = [f"Region {region} {held}: {reason}" for region, reason in result.absent.items()]
    if result.status == "failed":
        return [*lines, f"There is no schedule: {result.reason}"]
    if result.status == "reference":
        return [*lines, f"Nothing was traded: {result.reason}"]
    count = len(result.exchanges)
    lines.append(
        f"Every region taking part confirmed the schedule, after {count} exchange{'s' * (count > 1)}."
    )
    if result.confirmed_saving is not None:
        lines.append(
            f"Saving over the reference: {result.confirmed_saving:,.2f} confirmed, "
            f"{result.promised_saving:,.2f} promised."
        )
    if result.gap_bound is not None:
        lines.append(f"No schedule saves more than {result.gap_bound:,.2f} beyond this one.")
    return lines
