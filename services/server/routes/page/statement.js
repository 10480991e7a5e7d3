// The region's own statement of one round.

const STATEMENT_PARTS = {
  energy: "Energy",
  congestion: "Congestion",
  help: "Help",
  adjustment: "Adjustment",
  refund: "Refund",
};

async function statementCard(roundId, session) {
  const { found } = roundId ? await askIfAny(`rounds/${roundId}/statements`) : {};
  if (!found) return null;
  const [statement] = found.statements;
  const slots = new Slots(found.horizon);
  const shownParts = Object.keys(STATEMENT_PARTS).filter((part) => statement[`${part}_cents`]);
  const row = (name, picked) => {
    const total = (values) => sum(picked.map((slot) => values[slot]));
    const parts = shownParts.map((part) => total(statement[`${part}_cents`]));
    const cost = total(statement.cost_change_cents);
    return [
      name,
      signed(total(statement.traded_mwh), 1),
      ...[...parts, sum(parts), cost].map((cents) => signed(cents / 100, 2)),
      h("strong", null, number((sum(parts) - cost) / 100, 2)),
    ];
  };
  const all = range(slots.count);
  const headings = ["Traded, MWh", ...shownParts.map((part) => STATEMENT_PARTS[part]), "Receives", "Cost change", "Gain"];
  return card(
    "Statement",
    `${roundName(roundId)}, against what was agreed before it${inCurrency(statement.currency)}. No other region sees it.`,
    table(
      ["Slot", ...headings.map((heading) => `${heading}#`)],
      [row(h("strong", null, "All slots"), all), ...all.map((slot) => row(slots.label(slot), [slot]))],
    ),
    downloadButtons(["statement.csv"], (name) => session.download(`rounds/${roundId}/${name}`, name)),
  );
}
