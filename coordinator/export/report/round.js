// A decided round: the same view in the report and on the coordinator's page.

const LIMITS_SHOWN = 12;
const outcomeBadge = (outcome) => badge(...(OUTCOMES[outcome] ?? OUTCOMES.reference));

/** `more(slots, regions)` gives further cards, which follow the same picked slot. */
function roundView(interconnection, result, more = () => null) {
  const { horizon, reference, tie_states: states } = interconnection;
  const slots = new Slots(horizon);
  const flowMw = result.schedule?.flow_mw;
  // The flows in a mesh with an absent region are unknown.
  const isKnown = (tie) => flowMw && tie.id in flowMw;
  const allTies = interconnection.ties.map((tie) => ({ ...tie, state: states?.[tie.id] }));
  const ties = allTies.filter(isKnown);
  // The prices and limits of a clearing that was not adopted say nothing of the schedule shown.
  const clearing = result.status === "traded" ? result.clearing : null;
  const regions = interconnection.regions.map(({ id }, index) => ({
    id,
    name: /^\d+$/.test(id) ? `Region ${id}` : id,
    colour: colour(index),
    isAbsent: id in result.absent,
    netMw:
      flowMw && allTies.every((tie) => isKnown(tie) || ![tie.from_region, tie.to_region].includes(id))
        ? netExportMw(slots, ties, flowMw, id)
        : null,
    price: priceSeries(slots, clearing?.prices[id], allTies),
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
    referenceMw: clearing && (result.base?.schedule ?? reference)?.flow_mw,
    referenceName: result.base && { cleared: "Base", "in force": "In force" }[result.base.kind],
    bands: clearing?.bands,
    pricesAt: clearing && pricesAt,
  };
  const diagram = flowDiagram(slots, regions, bordersOf(slots, allTies, flowMw));
  return [
    roundNotices(result, slots),
    settlementCards(slots, regions, result, interconnection),
    flowMw && headline({ ...interconnection, ties }, result, sum(exchangedMw) * slots.hours),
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
    more(slots, regions),
  ];
}

function roundNotices(result, slots) {
  const stays = result.base ? "is absent, and keeps what was agreed" : "is held at the reference";
  const held = ["traded", "base"].includes(result.status) ? stays : "took no part";
  const stood = result.base?.kind === "in force" ? "those in force" : "the reference";
  const lead = {
    base: "Nothing was traded, so the flows shown are the base. ",
    reference: `Nothing was traded, so the flows shown are ${stood}. `,
    failed: "There is no schedule. ",
  };
  const tone = result.status === "failed" ? "bad" : "warn";
  const inexact = result.status === "traded" && result.clearing.inexact_slots?.map((slot) => slot - 1);
  return [
    result.status in lead &&
      notice(tone, h("strong", null, lead[result.status]), `Cause: ${result.reason}`),
    Object.entries(result.absent).map(([region, reason]) =>
      notice("warn", h("strong", null, `Region ${region} ${held}. `), `Cause: ${reason}`),
    ),
    contractNotices(result, slots),
    inexact &&
      notice("plain", `The solver missed its tolerance for ${slots.times(inexact)}: prices are approximate.`),
  ];
}

function headline({ regions, ties }, result, exchangedMwh) {
  const isTraded = result.status === "traded";
  const confirmed = Object.values(result.confirmations).filter((answer) => answer.accepted).length;
  const full = ties.filter((tie) => slotsAtCapacity(tie, result.schedule.flow_mw[tie.id]).length).length;
  const isFloor = isTraded && result.price_bands;
  const basis = isFloor ? "a floor: costs are in price bands" : `confirmed; ${money(result.promised_saving ?? 0)} promised`;
  const promise = isTraded ? basis : "nothing was traded";
  return h(
    "div",
    { class: "tiles" },
    result.confirmed_saving != null
      ? tile(`Saving over ${baseName(result)}${isFloor ? ", at least" : ""}`, money(result.confirmed_saving), promise)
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
    const inBase = result.base?.confirmations[region.id]?.cost_change ?? 0;
    const costs = [result.clearing?.promised_cost_change[region.id], answer?.cost_change].map((cost) =>
      cost == null ? null : cost - inBase,
    );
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
  const baseline = result.confirmed_saving == null ? "each region's own baseline" : baseName(result);
  const note = `A cost change is that of the region's own units, against ${baseline}. It rises where a region exports more.`;
  return card(
    "Regions",
    "Over the whole horizon.",
    table(headings, rows),
    isTraded && h("p", { class: "hint" }, note),
    more,
  );
}

function netExportCard(slots, regions) {
  const series = regions.filter((each) => each.netMw).map((each) => ({ ...each, values: each.netMw }));
  return card(
    "Net export",
    "MW. Below zero, a region imports.",
    seriesChart(slots, "Net export by region", series),
  );
}

function pricesCard(slots, regions) {
  const series = regions.filter((region) => region.price).map((region) => ({ ...region, ...region.price }));
  const hint = "Per MWh: the mean over a region's ties in service, with their spread shaded.";
  return card("Prices", hint, seriesChart(slots, "Price by region", series, 2));
}

/** Those that bind longest come first. Their slots count from 0. */
function bindingLimits(binding, regions) {
  const limits = binding.map(({ kind, owner, limit, slots }) => {
    const name =
      kind === "offer"
        ? `Offer of ${regions.find((region) => region.id === owner).name}`
        : { tie: `Tie ${owner}`, group: `Tie group ${owner}`, cap: `Region ${owner}`, manual: "A manual schedule" }[kind];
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
    return card("What binds", "No limit of a tie or of an offer holds the schedule back.");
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
