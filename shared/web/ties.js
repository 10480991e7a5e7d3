// Each tie's schedule inside its band.

const TIES_SHOWN = 12;
const AT_CAPACITY_MW = 0.01;

// A tie may carry its `state` for the horizon: its outage, and its limits by slot.
const isOut = (tie, slot) => tie.state?.out_slots?.includes(slot + 1);

/** The slots in which a flow stands at one of its tie's limits. */
const slotsAtCapacity = (tie, flowMw) =>
  range(flowMw.length).filter(
    (slot) =>
      flowMw[slot] != null &&
      !isOut(tie, slot) &&
      ["min_mw", "max_mw"]
        .map((side) => tie.state?.[side]?.[slot] ?? tie[side])
        .some((limit) => limit != null && Math.abs(flowMw[slot] - limit) < AT_CAPACITY_MW),
  );

/** What a region sends out over all of its ties, in each slot. */
function netExportMw(slots, ties, flowMw, region) {
  const sign = (tie) => (tie.from_region === region) - (tie.to_region === region);
  const own = ties.filter(sign);
  return range(slots.count).map((slot) => sum(own.map((tie) => sign(tie) * flowMw[tie.id][slot])));
}

/**
 * A region's price in each slot: the mean over its ties, and their spread. Null if it has no tie.
 * A tie that is out has a price, but one at which nothing can be traded, so it is left out.
 */
function priceSeries(slots, prices, ties) {
  const priced = ties.filter((tie) => prices?.export_per_mwh[tie.id]);
  if (!priced.length) return null;
  const bySlot = range(slots.count).map((slot) =>
    priced.filter((tie) => !isOut(tie, slot)).map((tie) => prices.export_per_mwh[tie.id][slot]),
  );
  const series = (figure) => bySlot.map((each) => (each.length ? figure(each) : null));
  return { values: series((each) => sum(each) / each.length), low: series(least), high: series(most) };
}

/** `flowMw`, `referenceMw` and `bands` are by tie, and any may be missing. `pricesAt(tie, slot)` gives a text. */
function tieCharts(slots, ties, { flowMw, referenceMw, referenceName = "Reference", bands, pricesAt }) {
  const full = new Map(ties.map((tie) => [tie, flowMw ? slotsAtCapacity(tie, flowMw[tie.id]) : []]));
  const isCut = ties.length > TIES_SHOWN;
  const ordered = isCut ? [...ties].sort((a, b) => full.get(b).length - full.get(a).length) : ties;

  function figure(tie) {
    const [flow, reference, band] = [flowMw, referenceMw, bands].map((byTie) => byTie?.[tie.id]);
    const outage = range(slots.count).map((slot) => (isOut(tie, slot) ? null : 0));
    const chart = stepChart(slots, {
      label: `Flow on ${tie.id} in MW`,
      small: true,
      marked: full.get(tie),
      areas: [
        band && { low: band.min_mw, high: band.max_mw, colour: "var(--accent)" },
        tie.state?.out_slots && { low: outage, high: outage, colour: "var(--bad)" },
      ].filter(Boolean),
      lines: [
        reference && { values: reference, colour: "var(--muted)", kind: "reference" },
        flow && { values: flow, colour: "var(--accent)" },
      ].filter(Boolean),
    });
    const edge = (mw, sign) => (mw == null ? `${sign}∞` : number(mw));
    const facts = (slot) =>
      [
        isOut(tie, slot) && "out of service",
        band && `band ${edge(band.min_mw[slot], "−")} to ${edge(band.max_mw[slot], "")}`,
        reference && `${referenceName.toLowerCase()} ${number(reference[slot])}`,
        !isOut(tie, slot) && pricesAt?.(tie, slot),
      ].map((fact) => fact && h("span", null, fact));
    const ends = `${tie.from_region} → ${tie.to_region}`;
    const caption = h(
      "figcaption",
      null,
      h("strong", { title: tie.id }, tie.id),
      h(
        "span",
        { title: `${ends}, bus ${tie.from_bus} to bus ${tie.to_bus}` },
        `${tie.kind.toUpperCase()}, ${ends}`,
      ),
      flow && slots.live(h("b"), (slot) => `${number(flow[slot], 1)} MW`),
    );
    return h("figure", null, caption, chart, slots.live(h("small", { class: "facts" }), facts));
  }

  return [
    legend([
      flowMw && [swatch("var(--accent)", "line"), "Schedule"],
      referenceMw && [swatch("var(--muted)", "line reference"), referenceName],
      bands && [swatch("var(--accent)", "band"), "Offered band"],
      flowMw && [swatch("var(--flag)", "line"), "At capacity"],
      ties.some((tie) => tie.state?.out_slots) && [swatch("var(--bad)", "band"), "Out of service"],
      isCut && flowMw && "Those most often at capacity come first.",
    ]),
    firstOf(ordered, TIES_SHOWN, "tie", (shown) => h("div", { class: "ties" }, shown.map(figure))),
  ];
}
