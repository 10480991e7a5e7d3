// What is in force over two days, whichever rounds put it there.

const DAYS_SHOWN = 2;

const commonDivisor = (a, b) => (b ? commonDivisor(b, a % b) : a);

/** Even slots from `start` to `end`, short enough that none straddles a slot in force. */
function evenSlots({ start, end, slots }) {
  const edges = [end, ...slots.flatMap((slot) => [slot.start, slot.end])];
  const offsetsMs = edges.map((time) => Math.abs(Date.parse(time) - Date.parse(start)));
  const lengthMs = Math.max(MINUTE_MS, offsetsMs.reduce(commonDivisor, HOUR_MS));
  return new Slots({ start, slot_minutes: lengthMs / MINUTE_MS, slots: Math.round(offsetsMs[0] / lengthMs) });
}

/** The ties of some horizons, newest first, with each one's outages and limits put onto `slots`. */
function tiesOver(slots, interconnections, region) {
  const oldestFirst = interconnections.toReversed().flatMap((each) => each.ties);
  const ties = new Map(oldestFirst.map((tie) => [tie.id, tie]));
  const holding = slots.starts.map((ms) => {
    const { horizon, tie_states: states } = horizonAt(interconnections, ms) ?? {};
    const slot = horizon && Math.floor((ms - Date.parse(horizon.start)) / (horizon.slot_minutes * MINUTE_MS));
    return { states, slot };
  });
  return [...ties.values()]
    .filter((tie) => !region || [tie.from_region, tie.to_region].includes(region))
    .map((tie) => {
      const limits = (side) => holding.map(({ states, slot }) => states?.[tie.id]?.[side]?.[slot]);
      const out = holding.flatMap(({ states, slot }, index) =>
        isOut({ state: states?.[tie.id] }, slot) ? [index + 1] : [],
      );
      const state = { min_mw: limits("min_mw"), max_mw: limits("max_mw") };
      return { ...tie, state: out.length ? { ...state, out_slots: out } : state };
    });
}

function standingText(held) {
  if (!held) return "Nothing is in force";
  return held.round ? `${roundName(held.round)} is in force` : "The reference is in force";
}

/** One block for each run of slots that the same round holds. */
function standingStrip(slots, held, nowMs) {
  const firsts = range(slots.count).filter(
    (slot) => !slot || held[slot]?.round !== held[slot - 1]?.round,
  );
  const blocks = firsts.map((first, index) => {
    const length = (firsts[index + 1] ?? slots.count) - first;
    const kind = !held[first] ? "gap" : held[first].round ? "round" : "reference";
    const style = { left: percent(first / slots.count), width: percent(length / slots.count) };
    const name = h("span", null, held[first]?.round && roundName(held[first].round));
    return h("div", { class: `block ${kind}`, title: standingText(held[first]), style }, name);
  });
  const begun = slots.starts.filter((ms) => ms <= nowMs).length;
  const past = begun > 0 && h("div", { class: "begun", style: { width: percent(begun / slots.count) } });
  return h("div", { class: "strip standing" }, blocks, past);
}

const dayNames = (slots, today) =>
  range(slots.count)
    .filter((slot) => !slot || slots.date(slot) !== slots.date(slot - 1))
    .map((slot) => {
      const date = slots.date(slot);
      const hours = (localZone.startOf(daysAfter(date, 1)) - localZone.startOf(date)) / HOUR_MS;
      const name = { [today]: "Today", [daysAfter(today, 1)]: "Tomorrow" }[date];
      return h(
        "span",
        { style: { left: percent(slot / slots.count) } },
        h("strong", null, name ?? date),
        name && ` ${date}`,
        hours !== 24 && `, ${hours} hours`,
      );
    });

/** `slots` are the timeline's even ones, and `region` is null at the coordinator. */
function timelineView(slots, { timeline, nowMs }, interconnections, region) {
  const held = slots.starts.map((ms) => timeline.slots.find(covers(ms)));
  const warned = range(slots.count).filter((slot) =>
    timeline.warnings.map((warning) => warning.span).some(covers(slots.starts[slot])),
  );
  const ties = tiesOver(slots, interconnections, region);
  const flowsOf = ({ id }) => [id, held.map((slot) => slot?.flow_mw[id] ?? null)];
  const flowMw = Object.fromEntries(ties.map(flowsOf));
  const reading = (slot) => [
    h("strong", null, standingText(held[slot])),
    slots.starts[slot] <= nowMs && badge("Begun"),
    warned.includes(slot) && badge("Warning", "warn"),
  ];
  return [
    h(
      "div",
      { class: "days" },
      h("div", { class: "day-names" }, dayNames(slots, localZone.read(nowMs).date)),
      slots.track(standingStrip(slots, held, nowMs)),
      h("div", { class: "warned" }, flags(slots, warned)),
      h("div", { class: "times" }, timeLabels(slots, isNarrow() ? 5 : 17)),
    ),
    legend([
      [swatch("var(--accent)"), "By a round"],
      held.some((slot) => slot && !slot.round) && [swatch("var(--faint)"), "The reference"],
      [swatch("color-mix(in srgb, var(--accent) 55%, var(--card))"), "Begun, so final"],
      warned.length > 0 && [swatch("var(--warn)", "line"), "With a warning"],
    ]),
    slots.picker(),
    slots.live(h("p", { class: "reading" }), reading),
    whyLine(slots),
    ties.length > 0 && tieCharts(slots, ties, { flowMw }),
  ];
}

/** The days that the timeline and the money show. */
class DayPicker {
  #first = null; // null follows today
  #date = h("input", { type: "date", min: "1901-01-01", max: "8999-12-31", "aria-label": "First day" });

  constructor(session, overview) {
    Object.assign(this, { session, overview });
    const step = (days, sign, name) =>
      h("button", { "aria-label": name, onclick: () => this.show(daysAfter(this.first, days)) }, sign);
    this.#date.addEventListener("change", () => this.#date.validity.valid && this.show(this.#date.value || null));
    this.element = h(
      "div",
      { class: "actions" },
      step(-1, "‹", "Day before"),
      this.#date,
      step(1, "›", "Day after"),
      h("button", { onclick: () => this.show(null) }, "Today"),
      h("span", { class: "hint" }, "That day and the next."),
    );
  }

  get first() {
    return this.#first ?? localZone.read(this.overview.nowMs).date;
  }

  get query() {
    return `${rangeQuery(...[0, DAYS_SHOWN].map((days) => localZone.startOf(daysAfter(this.first, days))))}`;
  }

  show(date) {
    return this.session.act(() => (this.#first = date));
  }

  /** Gives the query. */
  refresh() {
    if (document.activeElement !== this.#date) this.#date.value = this.first;
    return this.query;
  }
}

class TimelineView {
  #pickedMs = null;
  #body = new Panel();

  constructor(session, days, region) {
    Object.assign(this, { days, region });
    const routes = { "timeline.csv": "timeline.csv" };
    if (region) routes["outputs.csv"] = "timeline/dispatch.csv";
    const download = (name) => session.download(`${routes[name]}?${days.query}`, name);
    const hint = "The one schedule in force, in MW, positive in the direction of the arrow.";
    const files = downloadButtons(Object.keys(routes), download);
    this.content = [days.element, card("Timeline", hint, this.#body.element, files)];
  }

  /** Points to the horizon that was added last, if these days have none. */
  async #emptyView(hasHorizon) {
    const [newest] = hasHorizon ? [] : await ask("horizons");
    const date = newest && localZone.read(Date.parse(newest.horizon.start)).date;
    const link = h("button", { class: "link", onclick: () => this.days.show(date) }, `Show ${date}`);
    return h("p", null, "Nothing is in force on these days. ", date && link);
  }

  async refresh() {
    const [query, { nowMs }] = [this.days.refresh(), this.days.overview];
    const routes = [`timeline?${query}`, `horizons?${query}`, "rounds?limit=1"];
    const [timeline, horizons, [last]] = await Promise.all(routes.map((route) => ask(route)));
    if (query !== this.days.query) return; // other days have been asked for since
    const slots = evenSlots(timeline);
    const ids = horizons.map((each) => each.id);
    const begun = slots.starts.filter((ms) => ms <= nowMs).length;
    const shown = [timeline.slots, timeline.warnings.map((each) => each.span), ids, begun, localZone.name];
    await this.#body.show([shown, query, localZone.read(nowMs).date, last?.id, last?.state], async () => {
      if (!timeline.slots.length) return this.#emptyView(ids.length > 0);
      const interconnections = await Promise.all(ids.map((id) => ask(`horizons/${id}/interconnection`)));
      slots.pickAt(this.#pickedMs ?? nowMs);
      slots.onPick((ms) => (this.#pickedMs = ms));
      return timelineView(slots, { timeline, nowMs }, interconnections, this.region);
    });
  }
}
