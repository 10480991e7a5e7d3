// The report of a replay.

const data = parse(document.getElementById("data").textContent);
const WAYS = { cost: "Tieline", ntc: "NTC market", flow_based: "Flow-based market", central: "Optimum" };
const SCALES = [
  [1e6, "millions"],
  [1e3, "thousands"],
];
const wayColour = (way) => (way === "central" ? "var(--faint)" : colour(Object.keys(WAYS).indexOf(way)));
const savingOf = (row, way) => row[way === "cost" ? "saving" : `${way}_saving`];
const ways = data.totals.map((total) => total.way);
const [own] = data.totals;
const byDate = new Map(data.days.map((day) => [day.date, day]));
const amount = (value) => number(value);
const share = (value) => (value == null ? "–" : `${number(value, 1)}%`);
const inCurrency = data.currency ? ` ${data.currency}` : "";
const noTrade = data.has_contracts ? "the contracts alone" : "no trade";
const avoidedMwh = sum(data.regions.map((region) => region.curtailment_avoided_mwh));

/** Steps with these labels, in place of the slots of a horizon. */
class Steps extends Slots {
  constructor(labels) {
    super({ slots: labels.length, slot_minutes: DAY_MINUTES, start: "2000-01-01T00:00Z" });
    this.labels = labels;
  }

  ticks(wanted) {
    const step = Math.ceil(this.count / wanted);
    const slots = range(Math.ceil(this.count / step)).map((index) => index * step);
    return slots.map((slot) => [slot + 0.5, this.labels[slot]]);
  }
}

function savingChart(label, names, ticks, rows) {
  const steps = new Steps(ticks);
  const series = ways.map((way) => ({
    name: WAYS[way],
    colour: wayColour(way),
    values: rows.map((row) => (row ? savingOf(row, way) : null)),
  }));
  const readings = (slot) =>
    legend([
      h("strong", null, names[slot]),
      ...series.map((each) => [swatch(each.colour), each.name, h("b", null, amount(each.values[slot]))]),
    ]);
  // The rounds' line is drawn last, and so lies on top.
  const largest = most(series.flatMap((each) => each.values.map(Math.abs)));
  const [size, words] = SCALES.find(([size]) => largest >= 5 * size) ?? [1, ""];
  const scaled = (each) => ({ ...each, values: each.values.map((value) => value && value / size) });
  return [
    words && h("p", { class: "hint" }, `In ${words}`),
    stepChart(steps, { label, lines: series.map(scaled).reverse() }),
    steps.live(h("div"), readings),
  ];
}

function tiles() {
  const best = data.totals
    .filter((total) => !["cost", "central"].includes(total.way))
    .sort((a, b) => b.saving - a.saving)[0];
  const ofCost = data.no_trade_cost > 0 ? `${share((100 * own.saving) / data.no_trade_cost)} of the cost with` : "against";
  return h(
    "div",
    { class: "tiles" },
    tile("Saving", amount(own.saving) + inCurrency, `${ofCost} ${noTrade}`),
    tile("Captured", share(own.captured_percent), "of what one operator with all data would save"),
    best && tile("Over the best baseline", signed(own.saving - best.saving) + inCurrency, WAYS[best.way]),
    tile("Curtailment avoided", `${number(avoidedMwh)} MWh`, `against ${noTrade}`),
  );
}

function totals() {
  const onForecasts = data.has_actual ? ["Saving on the forecasts#", "Captured#"] : [];
  const rows = data.totals.map((total) => [
    [swatch(wayColour(total.way)), WAYS[total.way]],
    amount(total.cost),
    amount(total.saving),
    share(total.captured_percent),
    ...(data.has_actual ? [amount(total.forecast_saving), share(total.forecast_captured_percent)] : []),
  ]);
  const first = [data.has_contracts ? "Contracts alone" : "No trade", amount(data.no_trade_cost), "", ""];
  return card(
    "Ways to run the system",
    "Each is costed as operated: a market with the redispatch that makes it feasible.",
    table(["Way", "Cost#", "Saving#", "Captured#", ...onForecasts], [[...first, ...onForecasts.map(() => "")], ...rows]),
    data.deviation_mwh >= 0.5 &&
      h(
        "p",
        { class: "hint" },
        `${number(data.deviation_mwh)} MWh deviated from the schedule, where a region could not deliver it.`,
      ),
  );
}

function months() {
  const names = data.months.map((month) => month.month);
  return card(
    "Saving by month",
    null,
    names.length > 1 && savingChart("Saving by month", names, names, data.months),
    table(
      ["Month", "Days#", ...ways.map((way) => `${WAYS[way]}#`), "Captured#", "Curtailment avoided, MWh#"],
      data.months.map((month) => [
        month.month,
        number(month.days),
        ...ways.map((way) => amount(savingOf(month, way))),
        share(month.captured_percent),
        number(month.curtailment_avoided_mwh),
      ]),
    ),
  );
}

function quantile(sorted, part) {
  if (!sorted.length) return null;
  const at = part * (sorted.length - 1);
  return sorted[Math.floor(at)] + (at % 1) * (sorted[Math.ceil(at)] - sorted[Math.floor(at)]);
}

function spread() {
  const cells = (values, spell) => {
    const sorted = values.filter((value) => value != null).sort((a, b) => a - b);
    return [0, 0.1, 0.5, 0.9, 1].map((part) => spell(quantile(sorted, part)));
  };
  const ticks = data.dates.map((date) => date.slice(5));
  return card(
    "Spread over the days",
    null,
    data.dates.length > 1 &&
      savingChart("Saving by day", data.dates, ticks, data.dates.map((date) => byDate.get(date))),
    table(
      ["A day's", "Least#", "10th percentile#", "Median#", "90th percentile#", "Most#"],
      [
        ["Saving", ...cells(data.days.map((day) => day.saving), amount)],
        ["Share captured", ...cells(data.days.map((day) => day.captured_percent), share)],
      ],
    ),
  );
}

const regions = () =>
  card(
    "Saving by region",
    `Its payments in the ledger, less its cost, plus its cost with ${noTrade}.`,
    table(
      ["Region", "Received#", "Cost#", "Cost alone#", "Benefit#", "Days of loss#", "Curtailed, MWh#", "Avoided, MWh#"],
      data.regions.map((each) => [
        each.region,
        ...[each.payment, each.cost, each.cost_alone].map(amount),
        h("b", null, amount(each.benefit)),
        ...[each.days_of_loss, each.curtailed_mwh, each.curtailment_avoided_mwh].map(amount),
      ]),
    ),
  );

const borders = () =>
  card(
    "Saving by border",
    "Each region's benefit, shared among its borders by the energy that trading moved across each.",
    firstOf([...data.borders].sort((a, b) => b.saving - a.saving), TIES_SHOWN, "border", (shown) =>
      table(
        ["Border", "Ties#", "Forward, MWh#", "Back, MWh#", "Saving#"],
        shown.map((each) => [
          `${each.from_region} → ${each.to_region}`,
          ...[each.ties, each.forward_mwh, each.reverse_mwh, each.saving].map(amount),
        ]),
      ),
    ),
  );

function ties() {
  const worth = (tie) => tie.worth_of_10_percent_more;
  const ordered = [...data.ties].sort((a, b) => worth(b) - worth(a) || b.congested_hours - a.congested_hours);
  return card(
    "Congestion",
    "The worth is what the optimum would save with that tie's limits 10% wider, and the same reactance.",
    firstOf(ordered, TIES_SHOWN, "tie", (shown) =>
      table(
        ["Tie", "Between", "Hours at its limit#", "Worth of 10% more#"],
        shown.map((tie) => [
          tie.tie,
          `${tie.from_region} → ${tie.to_region}`,
          number(tie.congested_hours, tie.congested_hours % 1 ? 2 : 0),
          amount(worth(tie)),
        ]),
      ),
    ),
  );
}

function worstDays() {
  const link = (date, name) =>
    h(
      "a",
      { href: `rounds/${date}/${name}/report.html`, style: { color: "var(--accent)", whiteSpace: "nowrap" } },
      name.replace(/^intraday-\d+T(\d\d)(\d\d)Z$/, "$1:$2Z"),
    );
  const rows = data.worst.map(({ date, rounds }) => {
    const day = byDate.get(date);
    return [
      date,
      amount(day?.saving),
      amount(day && day.central_saving - day.saving),
      share(day?.captured_percent),
      h("div", { class: "legend" }, rounds.map((name) => link(date, name))),
    ];
  });
  return card(
    "Worst days",
    "Those that left the most of the optimum's saving.",
    table(["Date", "Saving#", "Left#", "Captured#", "Open a round"], rows),
  );
}

const extent = `${data.dates[0]} to ${data.dates.at(-1)}`;
put(
  document.querySelector("main"),
  h(
    "header",
    { class: "top" },
    h(
      "div",
      null,
      h("h1", null, document.title),
      h("p", { class: "hint" }, `${extent}. The sums are over ${plural(data.days.length, "day")}.`),
    ),
  ),
  firstOf(data.warnings, 5, "warning", (shown) =>
    h("div", { class: "warnings" }, shown.map((text) => notice("warn", text))),
  ),
  data.days.length > 0 && [
    tiles(),
    notice("busy", data.knowledge),
    totals(),
    months(),
    spread(),
    regions(),
    data.ties.length > 0 && h("div", { class: "pair" }, borders(), ties()),
  ],
  data.worst.length > 0 && worstDays(),
  data.notes.length > 0 &&
    card("Notes", null, firstOf(data.notes, 5, "note", (shown) => table(["Date", "Note"], shown))),
  h(
    "footer",
    { class: "hint" },
    `Made by ${data.made}. Money is in ${data.currency ?? "the currency of the regions' cost curves"}.`,
  ),
);
