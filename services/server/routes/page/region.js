// A region's page: the shift's view, its timeline, and for one horizon the offer, the schedule and the dispatch.

const UNITS_SHOWN = 12;
const WATCHED_MS = 3 * HOUR_MS;
const ROUND_STATES = {
  offered: ["Offered", "busy"],
  promised: ["Promised", "busy"],
  ...OUTCOMES,
};

const offerState = ({ state, progress, build_seconds }) => [
  offerBadge(state),
  state === "building" && h("progress", { value: progress, "aria-label": "Part built" }),
  state === "ready" && build_seconds >= 0.05 && h("small", null, `built in ${number(build_seconds, 1)} s`),
];

function horizonPicker({ horizons, shown }, show) {
  if (!horizons.length) return card("Horizons", "There is none. Add one with: tieline region upload");
  const option = (each) => h("option", { value: each.id, selected: each.id === shown }, horizonName(each, horizons));
  return h("select", { "aria-label": "Horizon", onchange: (event) => show(event.target.value) }, horizons.map(option));
}

function roundsCard({ rounds, inForce, stated }, show) {
  if (!rounds.length) return card("Rounds", "The coordinator has run none for this horizon.");
  const rows = rounds.map((round) => [
    [
      round.state === "traded"
        ? h(
            "button",
            { class: "link", "aria-current": round.id === stated && "true", onclick: () => show(round.id) },
            roundName(round.id, round.opened_at),
          )
        : roundName(round.id, round.opened_at),
      h("small", null, `Its id is ${round.id}`),
    ],
    [
      badge(...ROUND_STATES[round.state]),
      round.id === inForce && badge("In force"),
      round.errors.map((error) => h("small", null, error)),
    ],
  ]);
  const hint = "Of this horizon, the newest first. Pick one for its statement.";
  return card("Rounds", hint, table(["Round", "State"], rows));
}

async function horizonView(region, status, session, picking) {
  if (!status.id) return [];
  const route = (part) => `horizons/${status.id}/${part}`;
  const [interconnection, offer, held, units] = await Promise.all([
    ask(route("interconnection")),
    status.state === "ready" && status.hasOwnOffer ? askIfAny(route("outline")) : {},
    askIfAny(route("schedule")),
    askIfAny(route("dispatch")),
  ]);
  // Its first slots may never have been traded, as on the day on which a region starts.
  if (held.why && status.lastPart && status.lastPart !== status.id)
    return horizonView(region, { ...status, id: status.lastPart }, session, picking);
  const [outline, commitment, dispatch] = [offer.found, held.found, units.found];
  const slots = new Slots(interconnection.horizon);
  slots.pickAt(picking.ms ?? picking.nowMs);
  slots.onPick((ms) => (picking.ms = ms));
  const ties = tiesOver(slots, [interconnection], region);
  const flowMw = commitment?.schedule.flow_mw;
  const netMw = flowMw && netExportMw(slots, ties, flowMw, region);
  const price = priceSeries(slots, commitment?.prices, ties);
  const charts = {
    flowMw,
    referenceMw: commitment?.round && interconnection.reference?.flow_mw,
    bands: outline?.bands,
    pricesAt: price && ((tie, slot) => `price ${number(commitment.prices.export_per_mwh[tie.id][slot], 1)}`),
  };
  const files = {
    ...(outline && { "offer.json": "offer" }),
    ...(commitment && { "schedule.csv": "schedule.csv" }),
    ...(dispatch && { "dispatch.csv": "dispatch.csv" }),
  };
  const extent = commitment?.cost_change == null ? ", and earlier ones in the other slots" : "";
  const standing = commitment?.round
    ? `In force: ${roundName(commitment.round)}${extent}.`
    : commitment
      ? "The reference is in force."
      : "No schedule is in force.";
  const offerHint = `MW, positive in the direction of the arrow.${outline ? " The band is that of the offer as it stands; the ties may not all reach its edges at once." : ""}`;
  const top = [
    h(
      "header",
      { class: "top" },
      h("div", null, h("h2", null, `From ${slots.span}`), h("p", { class: "hint" }, standing)),
      downloadButtons(Object.keys(files), (name) => session.download(route(files[name]), name)),
    ),
    status.state === "failed" &&
      notice("bad", h("strong", null, "The offer could not be built. "), status.error),
    dispatch && dispatchNotices(dispatch, slots),
    [offer.why, held.why ?? units.why].map((why) => why && notice("warn", `Not shown: ${why}`)),
    status.inDoubt.length > 0 &&
      notice(
        "warn",
        `Promised and not yet decided, so it may still replace this schedule: ${status.inDoubt.map((id) => roundName(id)).join(", ")}`,
      ),
  ];
  if (!outline && !commitment) return top;
  const inside = dispatch && insideCards(slots, null, dispatch);
  return [
    top,
    h(
      "div",
      { class: "tiles" },
      outline && tile("Offer", outline.template, `the template, over ${plural(ties.length, "tie")}`),
      netMw && tile("Net export", `${signed(sum(netMw) * slots.hours)} MWh`, "exports less imports"),
      commitment?.round &&
        commitment.cost_change != null &&
        tile("Cost change", signed(commitment.cost_change), "as confirmed, before any payment"),
      dispatch && tile("Cost of the dispatch", money(dispatch.cost), "private to this region"),
    ),
    slots.picker(),
    ties.length > 0 &&
      card(outline ? "Offer and schedule" : "Schedule", offerHint, tieCharts(slots, ties, charts)),
    dispatch && dispatchCards(slots, dispatch, session),
    inside?.some(Boolean) && h("div", { class: "pair" }, inside),
    price &&
      h(
        "div",
        { class: "pair" },
        card(
          "Net export",
          "MW.",
          seriesChart(slots, "Net export", [{ name: "Net export", values: netMw, colour: colour(0) }]),
        ),
        card(
          "Price",
          "Per MWh exported: the mean over the ties in service, with their spread shaded.",
          seriesChart(slots, "Price", [{ name: "Price", colour: colour(1), ...price }], 2),
        ),
      ),
  ];
}

function dispatchNotices(dispatch, slots) {
  const energy = (mw) => `${number(sum(mw) * slots.hours, 2)} MWh`;
  const shedMw = Object.values(dispatch.shed_mw ?? {}).flat();
  return [
    Object.entries(dispatch.short_mw ?? {}).map(([need, mw]) => {
      const when = slots.times(range(slots.count).filter((slot) => mw[slot] > 0));
      return notice("bad", `Not met: ${need}, by up to ${number(most(mw), 2)} MW, for ${when}.`);
    }),
    shedMw.length > 0 && notice("bad", `This dispatch sheds ${energy(shedMw)} of load.`),
    Object.entries(dispatch.charged_while_discharging_mw ?? {}).map(([store, mw]) =>
      notice("warn", `Store ${store} charges and discharges at once, for ${energy(mw)}.`),
    ),
  ];
}

function dispatchCards(slots, dispatch, session) {
  const saveCase = (name) =>
    session.download(`timeline/${name}?at=${new Date(slots.starts[slots.picked]).toISOString()}`, name);
  const units = Object.entries(dispatch.output_mw)
    .map(([name, values]) => ({ name, values, size: sum(values.map(Math.abs)) }))
    .sort((a, b) => b.size - a.size);
  const named = units.slice(0, COLOURS).map((unit, index) => Object.assign(unit, { colour: colour(index) }));
  const rest = units.slice(COLOURS);
  const others = {
    name: plural(rest.length, "other unit"),
    values: range(slots.count).map((slot) => sum(rest.map((unit) => unit.values[slot]))),
    colour: "var(--faint)",
  };
  const columns = [dispatch.output_mw, dispatch.reserve_up_mw, dispatch.reserve_down_mw];
  const row = (unit, slot) => [
    [swatch(unit.colour ?? others.colour), unit.name],
    ...columns.map((mw) => number(mw[unit.name]?.[slot], 1)),
  ];
  const rows = (shown) =>
    slots.live(h("div"), (slot) =>
      table(
        ["Unit", "Output#", "Reserve up#", "Reserve down#"],
        shown.map((unit) => row(unit, slot)),
      ),
    );
  return h(
    "div",
    { class: "pair" },
    card(
      "Dispatch",
      "MW, to deliver the schedule in force.",
      stackedChart(slots, "Output by unit", rest.length ? [...named, others] : named),
    ),
    card(
      "Units",
      "MW in the picked slot. Those with the most energy come first.",
      firstOf(units, UNITS_SHOWN, "unit", rows),
      downloadButtons(["case.m"], saveCase),
    ),
  );
}

/** A measurement renews the dispatch and leaves the horizon's status alone, so the next hours are watched. */
function comingDispatch(nowMs) {
  const [start, end] = [nowMs, nowMs + WATCHED_MS].map((ms) => new Date(ms).toISOString());
  return askIfAny(`timeline/dispatch?${new URLSearchParams({ start, end })}`);
}

/** The horizon that the views of dispatch, rounds and uploads are about. */
class ChosenHorizon {
  #list = new Panel();
  #offer = new Panel();
  #id = null; // null follows today under a timetable, and else the horizon uploaded last
  element = h("div", { class: "actions" }, this.#list.element, this.#offer.element);
  round = null; // whose statement is shown. Null follows the round in force
  all = [];

  constructor(session, overview, days) {
    Object.assign(this, { session, overview, days });
  }

  choose(id) {
    [this.#id, this.round] = [id, null];
  }

  /** The recent ones, and those of the days that the timeline shows. */
  async refresh() {
    const [recent, shown] = await Promise.all([ask("horizons"), ask(`horizons?${this.days.query}`)]);
    const all = (this.all = [...recent, ...shown.filter(({ id }) => !recent.some((each) => each.id === id))]);
    this.today = horizonAt(all, this.overview.nowMs);
    const usual = (this.overview.hasTimetable && this.today) || all.find((each) => each.state !== "waiting");
    const status = (this.status = all.find((each) => each.id === this.#id) ?? usual ?? all[0]);
    const horizons = all.map(({ id, horizon }) => ({ id, horizon }));
    await this.#list.show({ horizons, shown: status?.id, zone: localZone.name }, (data) =>
      horizonPicker(data, (id) => this.session.act(() => this.choose(id))),
    );
    await this.#offer.show(status, () => status && h("p", null, offerState(status)));
  }

  rounds() {
    return this.status ? ask(`rounds?horizon=${this.status.id}&limit=${ROUNDS_LISTED}`) : [];
  }
}

function dispatchView(session, overview, chosen, region) {
  const [detail, picking] = [new Panel(), { ms: null, nowMs: null }];
  async function refresh() {
    const [{ nowMs, hasTimetable }, horizon] = [overview, chosen.status];
    picking.nowMs = nowMs;
    const { id, revision, state, error, round_in_force: inForce, rounds_in_doubt: inDoubt } = horizon ?? {};
    const status = {
      ...{ id, revision, state, error, inForce, inDoubt, warnings: horizon?.warnings },
      // A day of the timetable that has begun is offered anew for each round.
      hasOwnOffer: !hasTimetable || (horizon && Date.parse(horizon.horizon.start) > nowMs),
      lastPart: (await chosen.rounds()).find((each) => each.id === inForce)?.horizon,
    };
    const coming = horizon && horizon === chosen.today && (await comingDispatch(nowMs));
    await detail.show([status, coming], () => horizonView(region, status, session, picking));
  }
  return { name: "Dispatch", content: [chosen.element, detail.element], refresh };
}

function roundsView(session, chosen) {
  const [history, statement] = [new Panel("short"), new Panel()];
  async function refresh() {
    const [rounds, inForce] = [await chosen.rounds(), chosen.status?.round_in_force];
    const stated = chosen.round ?? rounds.find((each) => each.state === "traded")?.id ?? null;
    await history.show({ rounds, inForce, stated }, (data) =>
      roundsCard(data, (id) => session.act(() => (chosen.round = id))),
    );
    await statement.show(stated, () => statementCard(stated, session));
  }
  return { name: "Rounds", content: [chosen.element, history.element, statement.element], refresh };
}

const session = new Session();
session.start(({ party }) => {
  const region = party.replace(/^region:/, "");
  const overview = new Overview((name) => tabs.open(name));
  const days = new DayPicker(session, overview);
  const chosen = new ChosenHorizon(session, overview, days);
  const [upload, controls] = [new UploadForm(session), new ControlsView(session, overview, region)];

  const askForRound = (span) =>
    session.act(
      () => ask("round-requests", span),
      () => "The coordinator has queued a round.",
    );
  const uploadFor = ({ start }) => {
    chosen.choose(horizonAt(chosen.all, Date.parse(start))?.id);
    return tabs.open("Upload");
  };
  function remedy({ code, span, about }) {
    if (code === "countersign") return controls.answers(overview.controls.manual.find(({ id }) => id === about));
    if (code === "suspended") return controls.resumeButton();
    if (code === "needs-consent")
      return actionButton("Consent", () => session.act(() => call(`consents/${about}`, undefined, "PUT")));
    if (span && ["undeliverable", "timeline-differs", "over-cap"].includes(code))
      return actionButton("Ask for a round", () => askForRound(span));
    return span && ["no-forecast", "no-offer"].includes(code) && actionButton("Upload tables", () => uploadFor(span));
  }
  const readiness = (gate) => OFFER_STATES[horizonAt(chosen.all, Date.parse(gate.start))?.state] ?? NOT_ANNOUNCED;

  const tabs = new Tabs(session, [
    viewOf("Now", new ShiftView(overview, region, { remedy, readiness })),
    viewOf("Timeline", new TimelineView(session, days, region)),
    dispatchView(session, overview, chosen, region),
    roundsView(session, chosen),
    viewOf("Money", new MoneyView(session, days, region)),
    { name: "Upload", content: [chosen.element, upload.element], refresh: () => upload.show(chosen.status) },
    viewOf("Controls", controls),
  ]);

  async function refresh() {
    await overview.refresh();
    await chosen.refresh();
    await tabs.refresh();
    return chosen.all.some((each) => ["queued", "building"].includes(each.state));
  }

  const content = [overview.banners, tabs.content];
  return { title: `Region ${region}`, header: [tabs.bar, overview.clock], content, refresh };
});
