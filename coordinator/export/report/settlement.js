// Who gains what, and who falls short of a contract.

const BASE_NAMES = { cleared: "the base", "in force": "the schedule in force" };
const baseName = (result) => (result.base ? BASE_NAMES[result.base.kind] : "the reference");

/** A statement's money in each slot. */
function amountsOf(statement) {
  const parts = ["energy", "congestion", "help", "adjustment", "refund"]
    .map((part) => statement[`${part}_cents`])
    .filter(Boolean);
  const payment = statement.cost_change_cents.map((_, slot) => sum(parts.map((cents) => cents[slot])) / 100);
  const cost = statement.cost_change_cents.map((cents) => cents / 100);
  return { payment, cost, gain: payment.map((paid, slot) => paid - cost[slot]) };
}

function settlementCards(slots, regions, result, { saving_shares: hasFixedShares, currency }) {
  const settled = regions
    .filter((region) => result.settlement?.[region.id])
    .map((region) => ({ ...region, ...amountsOf(result.settlement[region.id]) }));
  if (!settled.some((region) => [...region.payment, ...region.cost].some(Boolean))) return null;
  const largest = most([0.01, ...settled.map((region) => sum(region.gain))]);
  const bar = (region) => {
    const width = percent(Math.max(0, sum(region.gain)) / largest);
    const style = { width, height: "12px", borderRadius: "3px", background: region.colour };
    return h("div", { style: { width: "9em" } }, h("div", { style }));
  };
  const total = (column) => sum(settled.flatMap((region) => region[column]));
  const figures = (payment, cost, gain) => [
    signed(payment, 2),
    signed(cost, 2),
    h("strong", null, number(gain, 2)),
  ];
  const rows = [
    ...settled.map((region) => [
      [swatch(region.colour), region.name],
      ...figures(sum(region.payment), sum(region.cost), sum(region.gain)),
      bar(region),
    ]),
    [h("strong", null, "All"), ...figures(total("payment"), total("cost"), total("gain")), ""],
  ];
  const rule = hasFixedShares
    ? "The saving is divided in the agreed shares."
    : "Each region is paid at its own boundary prices, and gets half of the congestion rent of its ties.";
  const help = result.base?.help_mw ? " The cost of help with a shortfall is included in both." : "";
  const gains = settled.map((region) => ({ ...region, values: region.gain }));
  return h(
    "div",
    { class: "pair" },
    card(
      "Who gains what",
      `Against ${baseName(result)}, over the whole horizon${currency ? `, in ${currency}` : ""}.`,
      table(["Region", "Receives#", "Cost change#", "Gain#", ""], rows),
      h("p", { class: "hint" }, `${rule} A gain is what it receives, less its cost change.${help}`),
    ),
    card("Gain by slot", null, stackedChart(slots, "Gain by region", gains)),
  );
}

const slotsWhere = (values, holds = Boolean) => range(values.length).filter((slot) => holds(values[slot]));

function contractNotices({ base, keep_contracts: kept = [] }, slots) {
  const extent = (mw) => `up to ${number(most(mw.map(Math.abs)), 2)} MW for ${slots.times(slotsWhere(mw))}`;
  const each = (series, draw) => Object.entries(series ?? {}).map(([name, mw]) => draw(name, extent(mw)));
  const told = (tone, lead, rest) => notice(tone, h("strong", null, `${lead} `), rest);
  return [
    kept.map((region) =>
      told("warn", `Region ${region} keeps its contracts.`, "Its AC flows depend on an absent region."),
    ),
    base?.stale &&
      told(
        "plain",
        "The schedule that stood was read as contracts.",
        `Region ${base.stale.join(", ")} can no longer deliver it.`,
      ),
    each(base?.shortfall_mw, (region, by) =>
      told("warn", `Region ${region} cannot keep its contract.`, `The shortfall is ${by}.`),
    ),
    each(base?.help_mw, (region, by) =>
      told("plain", `Region ${region} helps.`, `It departs from its contract by ${by}.`),
    ),
    each(base?.dc_shortfall_mw, (tie, by) =>
      told("warn", `Tie ${tie} cannot keep its contract.`, `It departs by ${by}.`),
    ),
  ];
}
