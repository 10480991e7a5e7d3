// A decided round: the same view in the report and on the coordinator's page.

const LIMITS_SHOWN = 12;
const outcomeBadge = (outcome) => badge(...OUTCOMES[outcome]);

function roundView(interconnection, result) {
  const { ties, horizon, reference } = interconnection;
  const slots = new Slots(horizon);
  const flowMw = result.schedule?.flow_mw;
  // The prices and limits of a clearing that was not adopted say nothing of the schedule shown.
  const clearing = result.status === "traded" ? result.clearing : null;
  const regions = interconnection.regions.map(({ id }, index) => ({
    id,
    name: /^\d+$/.test(id) ? `Region ${id}` : id,
    colour: colour(index),
    isAbsent: id in result.absent,
    netMw: flowMw && netExportMw(slots, ties, flowMw, id),
    price: priceSeries(slots, clearing?.prices[id]),
  }));
  const exchangedMw = range(slots.count).map((slot) =>
    sum(regions.map((r) => Math.max(r.netMw?.[slot] ?? 0, 0))),
  );
  const limits = bindingLimits(clearing?.binding ?? [], regions);
  // The view opens on the most constrained slot, and among equals on the one with the most trade.
  const held = range(slots.count).map((slot) => limits.filter((limit) => limit.slots.has(slot)).length);
  slots.pick(range(slots.count).sort((a, b) => held[b] - held[a] || exchangedMw[b] - exchangedMw[a])[0]);

  const pricesAt = (tie, slot) => {
    const ends = [tie.from_region, tie.to_region].map(
      (end) => clearing.prices[end]?.export_per_mwh[tie.id][slot],
    );
    return `price ${ends.map((price) => number(price, 1)).join(" → ")}`;
  };
  const charts = {
    flowMw,
    referenceMw: clearing && reference?.flow_mw,
    bands: clearing?.bands,
    pricesAt: clearing && pricesAt,
  };
  const diagram = flowDiagram(slots, regions, bordersOf(slots, ties, flowMw));
  return [
    roundNotices(result),
    flowMw && headline(interconnection, result, sum(exchangedMw) * slots.hours),
    flowMw && slots.picker(),
    h(
      "div",
      { class: "pair" },
      card(
        "Flows",
        flowMw ? "Net over each border, in the picked slot." : "There are none to show.",
        diagram,
      ),
      regionsCard(slots, regions, result, clearing && holdingBack(slots, limits)),
    ),
    clearing &&
      ties.length > 0 &&
      h("div", { class: "pair" }, netExportCard(slots, regions), pricesCard(slots, regions)),
    flowMw &&
      ties.length > 0 &&
      card("Ties", "MW, positive in the direction of the arrow.", tieCharts(slots, ties, charts)),
    clearing && bindingCard(slots, limits),
    result.exchanges.length > 1 && exchangesCard(result.exchanges),
  ];
}

function roundNotices(result) {
  const held = result.status === "traded" ? "is held at the reference" : "took no part";
  const lead = {
    reference: "Nothing was traded, so the flows shown are the reference. ",
    failed: "There is no schedule. ",
  };
  return [
    result.status in lead &&
      notice(OUTCOMES[result.status][1], h("strong", null, lead[result.status]), `Cause: ${result.reason}`),
    Object.entries(result.absent).map(([region, reason]) =>
      notice("warn", h("strong", null, `Region ${region} ${held}. `), `Cause: ${reason}`),
    ),
  ];
}

function headline({ regions, ties, reference }, result, exchangedMwh) {
  const isTraded = result.status === "traded";
  const confirmed = Object.values(result.confirmations).filter((answer) => answer.accepted).length;
  const full = ties.filter((tie) => slotsAtCapacity(tie, result.schedule.flow_mw[tie.id]).length).length;
  const promise = isTraded ? `confirmed; ${money(result.promised_saving)} promised` : "nothing was traded";
  return h(
    "div",
    { class: "tiles" },
    reference
      ? tile("Saving over the reference", money(result.confirmed_saving), promise)
      : tile("Saving", "–", "there is no reference to measure it against"),
    result.gap_bound != null && tile("Still to be saved, at most", money(result.gap_bound), "a proven bound"),
    tile("Energy exchanged", `${number(exchangedMwh)} MWh`, "the sum of all net exports"),
    tile("Ties at capacity", `${full} of ${ties.length}`, "in at least one slot"),
    isTraded &&
      tile(
        "Regions confirming",
        `${confirmed} of ${regions.length}`,
        `after ${plural(result.exchanges.length, "exchange")}`,
      ),
  );
}

function regionsCard(slots, regions, result, more) {
  const isTraded = result.status === "traded";
  const rows = regions.map((region) => {
    const answer = result.confirmations[region.id];
    const state = region.isAbsent
      ? badge("Absent", "warn")
      : answer &&
        (answer.accepted
          ? badge(isTraded ? "Confirmed" : "Accepted", isTraded ? "good" : "plain")
          : badge("Refused", "bad"));
    const costs = [result.clearing?.promised_cost_change[region.id], answer?.cost_change];
    return [
      [swatch(region.colour), region.name],
      state ?? "–",
      signed(region.netMw && sum(region.netMw) * slots.hours),
      ...(isTraded ? costs.map((cost) => signed(cost)) : []),
    ];
  });
  const headings = [
    "Region",
    "Answer",
    "Net export, MWh#",
    ...(isTraded ? ["Cost change, promised#", "Cost change, confirmed#"] : []),
  ];
  const baseline = result.confirmed_saving == null ? "each region's own baseline" : "the reference";
  const note = `A cost change is that of the region's own units, against ${baseline}. It rises where a region exports more. Payments between regions are not included.`;
  return card(
    "Regions",
    "Over the whole horizon.",
    table(headings, rows),
    isTraded && h("p", { class: "hint" }, note),
    more,
  );
}

function netExportCard(slots, regions) {
  const series = regions.map((region) => ({ ...region, values: region.netMw }));
  return card(
    "Net export",
    "MW. Below zero, a region imports.",
    seriesChart(slots, "Net export by region", series),
  );
}

function pricesCard(slots, regions) {
  const series = regions.filter((region) => region.price).map((region) => ({ ...region, ...region.price }));
  const hint = "Per MWh: the mean over a region's ties, with their spread shaded.";
  return card("Prices", hint, seriesChart(slots, "Price by region", series, 2));
}

/** Those that bind longest come first. Their slots count from 0. */
function bindingLimits(binding, regions) {
  const limits = binding.map(({ kind, owner, limit, slots }) => {
    const name =
      kind === "tie" ? `Tie ${owner}` : `Offer of ${regions.find((region) => region.id === owner).name}`;
    return {
      kind,
      slots: new Set(slots.map((slot) => slot - 1)),
      text: () => [h("strong", null, name), `: ${limit}`],
    };
  });
  return limits.sort((a, b) => b.slots.size - a.slots.size);
}

function holdingBack(slots, limits) {
  const list = slots.live(h("ul"), (slot) => {
    const now = limits.filter((limit) => limit.slots.has(slot));
    return now.length ? now.map((limit) => h("li", null, limit.text())) : h("li", null, "Nothing.");
  });
  return h("div", { class: "holding" }, h("p", { class: "hint" }, "What binds in the picked slot"), list);
}

function bindingCard(slots, limits) {
  if (!limits.length)
    return card("What binds", "No tie's capacity and no limit of an offer holds the schedule back.");
  const row = (limit) => [
    h("span", null, limit.text()),
    slots.track(h("div", { class: `strip ${limit.kind}` }, flags(slots, [...limit.slots]))),
    h("small", null, plural(limit.slots.size, "slot")),
  ];
  const times = () => [h("span"), h("div", { class: "times" }, timeLabels(slots, 8))];
  const rows = firstOf(limits, LIMITS_SHOWN, "limit", (shown) =>
    h("div", { class: "binding" }, shown.map(row), times()),
  );
  return card("What binds", "In the marked slots, loosening the limit would lower the cost.", rows);
}

function exchangesCard(exchanges) {
  const rows = exchanges.map((each) => [
    each.number,
    ...[each.promised_saving, each.confirmed_saving, each.saving, each.gap_bound].map((value) =>
      number(value, 2),
    ),
    each.adopted ? badge("Adopted", "good") : each.note,
  ]);
  const headings = [
    "Exchange",
    "Promised saving#",
    "Confirmed saving#",
    "Best so far#",
    "Still to be saved, at most#",
    "Schedule",
  ];
  return card(
    "Exchanges",
    "After the first, each region refines its offer around the best schedule.",
    table(headings, rows),
  );
}
