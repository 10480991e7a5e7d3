// The first view, on one screen: what flows, what changed and why, what needs doing, and the money.

const MONEY_MS = 300_000; // the month is summed this often, and whenever a round or the coming days' ledger changes
const PICK_MS = 120; // a drag passes many slots
const TIE_STATES = { full: ["Full", "warn"], over: ["Over its limit", "bad"], out: ["Out", "bad"] };

const regionName = (id) => (/^\d+$/.test(id) ? `Region ${id}` : id);

const clipped = (text) => h("span", { class: "clipped", title: text }, text);

/** A flow's size and direction, and how much of the limit that way it takes. */
function flowCells(tie) {
  if (!tie) return ["–", ""];
  const limit = tie.mw < 0 ? tie.min_mw : tie.max_mw;
  const share = tie.mw && limit ? Math.min(1, Math.abs(tie.mw / limit)) : 0;
  const bar = h("span", { class: `load ${tie.state}` }, h("i", { style: { width: percent(share) } }));
  const room = limit == null ? "no limit" : `of ${number(Math.abs(limit))}`;
  return [
    h("strong", null, signed(tie.mw, 1)),
    h(
      "span",
      { class: "loading" },
      tie.state !== "out" && tie.mw != null && [bar, h("small", null, room)],
      tie.state in TIE_STATES && badge(...TIE_STATES[tie.state]),
    ),
  ];
}

function flowsCard({ present, following }, now, region) {
  const both = [present, following];
  const known = both.filter(Boolean);
  if (!known.length) return card("Flows", null, h("p", null, "No horizon has a slot now or later."));
  const ties = [...new Map(known.flatMap((slot) => slot.ties).map((tie) => [tie.tie, tie])).values()];
  const at = (slot, { tie }) => slot?.ties.find((each) => each.tie === tie);
  const isTight = (tie) => both.some((slot) => at(slot, tie)?.state in TIE_STATES);
  const regions = [...new Set(known.flatMap((slot) => Object.keys(slot.net_export_mw)))];
  const net = (id) => [
    h("strong", null, region ? "Net export" : regionName(id)),
    h("small", null, region ? "below zero, an import" : "net export"),
    ...both.flatMap((slot) => [h("strong", null, signed(slot?.net_export_mw[id], 1)), ""]),
  ];
  const row = (tie) => [
    clipped(tie.tie),
    clipped(`${tie.from_region} → ${tie.to_region}`),
    ...both.flatMap((slot) => flowCells(at(slot, tie))),
  ];
  const when = (slot) => (slot ? nearSpan(slot, now) : "no slot");
  const rows = [...(region ? regions.map(net) : []), ...ties.toSorted((a, b) => isTight(b) - isTight(a)).map(row)];
  const nets = regions.map((id) => [
    `${regionName(id)} `,
    h("b", null, known.map((slot) => signed(slot.net_export_mw[id])).join(", then ")),
  ]);
  const [first] = known;
  return card(
    "Flows",
    "MW in force, positive in the direction of the arrow.",
    table(["Tie", "", "Now#", when(present), "Next#", when(following)], rows),
    !region && legend([h("span", { class: "hint" }, "Net export"), ...nets]),
    h("p", { class: "why" }, h("strong", null, first === present ? "Now: " : "Next: "), first.why),
  );
}

function lastRoundCard(change, now) {
  if (!change) return card("Last round", "None has been decided yet.");
  const rows = change.ties.map((each) => [
    clipped(each.tie),
    nearSpan(each.slot, now),
    each.before_mw == null ? signed(each.after_mw, 1) : `${signed(each.before_mw, 1)} → ${signed(each.after_mw, 1)}`,
    number(each.slots),
  ]);
  return card(
    "Last round",
    `${change.title}.`,
    h(
      "div",
      { class: "scroll", tabindex: 0 },
      h("ul", { class: "reasons" }, change.reasons.map((reason) => h("li", null, reason))),
      rows.length
        ? table(["Tie", "Largest change", "MW#", "Slots changed#"], rows)
        : h("p", { class: "hint" }, `No flow in force changed, for ${spanName(change)}.`),
    ),
  );
}

/** Amounts in different currencies have no sum. */
function amounts(totals) {
  const currencies = [...new Set(totals.map((each) => each.currency))];
  const inOne = (currency) => `${amountOf(totals.filter((each) => each.currency === currency))} ${currency ?? ""}`;
  return currencies.map((currency) => inOne(currency).trim()).join(", ") || "0.00";
}

/** `periods` are {name, totals, benefit, shadow}: today, and this month. */
function moneyCard(periods, region) {
  const of = (id) => (period) => period.totals.filter((each) => each.region === id);
  const row = (name, cell) => [name, ...periods.map(cell)];
  const regions = [...new Set(periods.flatMap(({ totals }) => totals.map((each) => each.region)))].sort();
  const help = (period) => period.totals.filter((each) => each.kind === "emergency");
  const benefit = ({ benefit: found }) =>
    found ? amounts([{ currency: found.currency, amount_cents: found.total.benefit_cents }]) : "–";
  const unpaid = [...new Set(periods.flatMap(({ shadow }) => Object.keys(shadow?.totals ?? {})))].sort();
  const wouldGain = (id) =>
    row(region ? "Would gain, in shadow" : `${regionName(id)} would gain, in shadow`, ({ shadow }) =>
      amounts([{ currency: shadow?.currency, amount_cents: shadow?.totals[id]?.gain_cents ?? 0 }]),
    );
  const rows = region
    ? [
        row("Receives", (period) => h("strong", null, amounts(period.totals))),
        periods.some((period) => help(period).length) && row("Of that, emergency help", (each) => amounts(help(each))),
        row("Benefit, estimated", benefit),
      ]
    : regions.map((id) => row(`${regionName(id)} receives`, (period) => amounts(of(id)(period))));
  const shown = [...rows.filter(Boolean), ...unpaid.map(wouldGain)];
  return card(
    "Money",
    "Booked so far, slots to come included. Below zero, a region pays.",
    shown.length ? table(["", ...periods.map(({ name }) => `${name}#`)], shown) : "Nothing is booked this month.",
  );
}

/** A sentence that follows the picked slot. */
function whyLine(slots) {
  const line = h("p", { class: "why", "aria-live": "polite" });
  let timer;
  slots.follow((slot) => {
    clearTimeout(timer);
    line.setAttribute("aria-busy", "true");
    timer = setTimeout(async () => {
      const text = await ask(`why?${rangeQuery(slots.lastMs(slot), slots.lastMs(slot) + 1)}`).then(
        ([reason]) => reason?.text ?? "No horizon has this slot.",
        explained,
      );
      if (slot === slots.picked) put(line, text).removeAttribute("aria-busy");
    }, PICK_MS);
  });
  return line;
}

/** A manual schedule may begin within a slot. Here that slot counts as one, and shows how it ends. */
function unsplit(slots) {
  const splits = slots.filter(({ round }) => round?.startsWith("manual-")).map(({ start }) => start);
  const edges = slots.flatMap(({ start, end }) => [start, end]).filter((time) => !splits.includes(time));
  return edges.map((time) => ({ start: time, end: time }));
}

/** `inForce` and `inShadow` are lists of slots with their flows. */
function daysCard(slots, { inForce, inShadow }, ties, region, nowMs) {
  const laidOn = (found) => slots.starts.map((_, slot) => found.find(covers(slots.lastMs(slot))));
  const [held, unheld] = [inForce, inShadow].map(laidOn);
  const regions = region ? [region] : [...new Set(ties.flatMap((tie) => [tie.from_region, tie.to_region]))].sort();
  const series = regions.flatMap((id, index) => {
    const sign = (tie) => (tie.from_region === id) - (tie.to_region === id);
    const own = ties.filter(sign);
    const netMw = (slot) =>
      own.every(({ tie }) => slot && tie in slot.flow_mw) ? sum(own.map((t) => sign(t) * slot.flow_mw[t.tie])) : null;
    const line = { name: region ? "Net export" : regionName(id), values: held.map(netMw), colour: colour(index) };
    const dashed = { ...line, name: `${line.name} in shadow`, values: unheld.map(netMw), kind: "reference" };
    return [(inForce.length || !inShadow.length) && line, inShadow.length && dashed].filter(Boolean);
  });
  const [chart, readings] = seriesChart(slots, "Net export in force", series);
  const begun = slots.starts.filter((ms) => ms <= nowMs).length / slots.count;
  if (begun) chart.firstChild.append(h("div", { class: "begun", style: { width: percent(begun) } }));
  return card(
    "Net export",
    `MW${inShadow.length ? "; dashed, what is not in force" : " in force"}. Pick a slot to read why no more was traded.`,
    chart,
    readings,
    slots.picker(),
    whyLine(slots),
  );
}

class ShiftView {
  #panels = Object.fromEntries(
    ["gates", "flows", "ahead", "emergency", "todo", "last", "money"].map((name) => [name, new Panel(name)]),
  );
  #pickedMs = null;
  #moneyKey;
  #isSumming = false;

  /** `remedy(warning)` gives buttons, and `readiness(gate)` a badge's text and tone. */
  constructor(overview, region, { remedy, readiness }) {
    Object.assign(this, { overview, region, remedy, readiness });
    const column = (...names) => h("div", null, names.map((name) => this.#panels[name].element));
    this.content = h(
      "div",
      { class: "shift" },
      column("gates", "flows", "ahead"),
      column("emergency", "todo", "last", "money"),
    );
  }

  async refresh() {
    const { overview, region } = this;
    const { timetable, warnings, controls } = overview;
    const { flows, emergency, todo, last } = this.#panels;
    const today = localZone.read(overview.nowMs).date;
    const [dire, usual] = [true, false].map((is) => warnings.filter((w) => EMERGENCIES.includes(w.code) === is));
    await this.showGates();
    await emergency.show(dire, emergencyCard);
    const isShort = dire.some(isUrgent);
    await todo.show([usual, controls, isShort], () => todoCard(usual, this.remedy, isShort));
    const { present, following, last_round: change } = await ask("shift");
    await flows.show([present, following, today, localZone.name], () =>
      flowsCard({ present, following }, timetable.now, region),
    );
    await last.show([change, today], () => lastRoundCard(change, timetable.now));
    await this.#showDays(present ?? following ?? change, [present?.why, change, controls]);
    await this.#showMoney(today, change?.round);
  }

  showGates() {
    const { timetable } = this.overview;
    return this.#panels.gates.show([timetable, timetable.gates.map(this.readiness)], () =>
      gateTiles(timetable, (gate) => badge(...this.readiness(gate))),
    );
  }

  /** The day of `first`, and the one after it if anything is in force there. `news` may change a reason. */
  async #showDays(first, news) {
    if (!first) return this.#panels.ahead.show(null, () => null);
    const date = localZone.read(Date.parse(first.start)).date;
    const [start, middle, end] = range(3).map((days) => localZone.startOf(daysAfter(date, days)));
    const [timeline, horizons, { slots: inShadow }] = await Promise.all(
      ["timeline", "horizons", "shadow"].map((route) => ask(`${route}?${rangeQuery(start, end)}`)),
    );
    const all = [...timeline.slots, ...inShadow];
    const isLong = all.some((slot) => Date.parse(slot.end) > middle);
    const slots = evenSlots({ ...timeline, slots: unsplit(all), end: new Date(isLong ? end : middle).toISOString() });
    const shown = [all, horizons.map(({ id }) => id), first.start, news, localZone.name];
    await this.#panels.ahead.show(shown, async () => {
      const agreed = await Promise.all(horizons.map(({ id }) => ask(`horizons/${id}/interconnection`)));
      const ties = tiesOver(slots, agreed, this.region).map((tie) => ({ ...tie, tie: tie.id }));
      for (const time of [first.start, first.end]) slots.pickAt(Date.parse(time)); // the next, if there is one
      if (this.#pickedMs) slots.pickAt(this.#pickedMs);
      slots.onPick((ms) => (this.#pickedMs = ms));
      return daysCard(slots, { inForce: timeline.slots, inShadow }, ties, this.region, this.overview.nowMs);
    });
  }

  async #showMoney(today, lastRound) {
    const first = `${today.slice(0, 8)}01`;
    const next = `${daysAfter(first, 31).slice(0, 8)}01`;
    const month = new Date(first).toLocaleString("en", { month: "long", year: "numeric", timeZone: "UTC" });
    const periods = [
      ["Today", today, daysAfter(today, 1)],
      [month, first, next],
    ].map(([name, ...dates]) => ({ name, query: rangeQuery(...dates.map((date) => localZone.startOf(date))) }));
    const coming = await ask(`ledger/totals?${rangeQuery(...[0, 3].map((n) => localZone.startOf(daysAfter(today, n))))}`);
    const key = JSON.stringify([today, coming, lastRound, Math.floor(Date.now() / MONEY_MS)]);
    if (key === this.#moneyKey || this.#isSumming) return;
    for (const period of periods) period.totals = await ask(`ledger/totals?${period.query}`);
    if (this.overview.controls.shadow.length)
      for (const period of periods) period.shadow = await ask(`shadow?${period.query}`);
    this.#moneyKey = key;
    const show = () => this.#panels.money.show(periods, () => moneyCard(periods, this.region));
    if (!this.region || !this.#panels.money.element.hasChildNodes()) await show();
    if (this.region) this.#addBenefits(periods).then(show);
  }

  /** It may take a dispatch, for which the rest of the page does not wait. The Money view says why it fails. */
  async #addBenefits(periods) {
    this.#isSumming = true;
    for (const period of periods) {
      const { total, currency } = await ask(`benefit?${period.query}`).catch(() => ({}));
      period.benefit = total && { total, currency };
    }
    this.#isSumming = false;
  }
}
