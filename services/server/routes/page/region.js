// A region's page: its timeline and horizons, and for one of them the offer, the schedule and the dispatch.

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

function consentCard(pending, consent) {
  const rows = pending.map((each) => [
    new Slots(each.horizon).span,
    each.changes.map((change) => h("p", null, change)),
    actionButton("Consent", () => consent(each.id)),
  ]);
  const hint = "The region takes no part in these until it consents, which holds for later days too.";
  return rows.length > 0 && card("Changes to agree", hint, table(["Horizon from", "Changes", ""], rows));
}

function horizonsCard({ horizons, shown }, show) {
  if (!horizons.length) return card("Horizons", "There is none. Add one with: tieline region upload");
  const rows = horizons.map((each) => [
    [
      h(
        "button",
        { class: "link", "aria-current": each.id === shown && "true", onclick: () => show(each.id) },
        new Slots(each.horizon).span,
      ),
      h("small", null, `${each.id.slice(0, 8)}, revision ${each.revision}`),
    ],
    offerState(each),
  ]);
  return card("Horizons", "The newest comes first.", table(["From", "Offer"], rows));
}

function roundsCard({ rounds, inForce, stated }, show) {
  if (!rounds.length) return card("Rounds", "The coordinator has run none for this horizon.");
  const rows = rounds.map((round) => [
    [
      round.state === "traded"
        ? h(
            "button",
            { class: "link", "aria-current": round.id === stated && "true", onclick: () => show(round.id) },
            round.id,
          )
        : round.id,
      h("small", null, moment(round.opened_at)),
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
  const price = priceSeries(slots, commitment?.prices);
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
    ? `The schedule of round ${commitment.round} is in force${extent}.`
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
        `Promised and not yet decided, so it may still replace this schedule: ${status.inDoubt.join(", ")}`,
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
          "Per MWh exported: the mean over the ties, with their spread shaded.",
          seriesChart(slots, "Price", [{ name: "Price", colour: colour(1), ...price }], 2),
        ),
      ),
  ];
}

function dispatchNotices(dispatch, slots) {
  const energy = (mw) => `${number(sum(mw) * slots.hours, 2)} MWh`;
  const shedMw = Object.values(dispatch.shed_mw ?? {}).flat();
  return [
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

const session = new Session();
session.start(({ party }) => {
  const region = party.replace(/^region:/, "");
  const [consents, list, history, statement, detail] = range(5).map(() => new Panel());
  for (const panel of [list, history, statement]) panel.element.classList.add("short");
  const [timeline, upload] = [new TimelineCard(session, region), new UploadForm(session)];
  const picking = { ms: null, nowMs: null };
  let horizons = [];
  let chosen = null; // null follows today under a timetable, and else the horizon uploaded last
  let chosenRound = null; // null follows the round in force

  const show = (id) => session.act(() => ([chosen, chosenRound] = [id, null]));
  const consent = (id) => session.act(() => call(`consents/${id}`, undefined, "PUT"));
  const askForRound = (span) =>
    session.act(
      () => ask("round-requests", span),
      ({ rounds }) => `The coordinator has queued round ${rounds.join(", ")}.`,
    );
  const uploadFor = async ({ start }) => {
    await show(horizonAt(horizons, Date.parse(start))?.id);
    upload.element.scrollIntoView({ block: "center" });
  };
  const overview = new Overview(({ code, span }) => {
    if (!span) return null;
    if (["undeliverable", "timeline-differs"].includes(code))
      return actionButton("Ask for a round", () => askForRound(span));
    return ["no-forecast", "no-offer"].includes(code) && actionButton("Upload tables", () => uploadFor(span));
  });

  async function refresh() {
    const { nowMs, hasTimetable } = await overview.read();
    picking.nowMs = nowMs;
    const recent = await ask("horizons");
    await timeline.refresh(nowMs, recent);
    horizons = [...recent, ...timeline.horizons.filter(({ id }) => !recent.some((each) => each.id === id))];
    const today = horizonAt(horizons, nowMs);
    const usual = (hasTimetable && today) || horizons.find((each) => each.state !== "waiting");
    const horizon = horizons.find((each) => each.id === chosen) ?? usual ?? horizons[0];
    const { id, revision, state, error, round_in_force: inForce, rounds_in_doubt: inDoubt } = horizon ?? {};
    const rounds = id ? await ask(`rounds?horizon=${id}&limit=${ROUNDS_LISTED}`) : [];
    const stated = chosenRound ?? inForce ?? null;
    await overview.show(
      (gate) => OFFER_STATES[horizonAt(horizons, Date.parse(gate.start))?.state] ?? NOT_ANNOUNCED,
    );
    await consents.show(await ask("consents"), (pending) => consentCard(pending, consent));
    await list.show({ horizons, shown: id }, (data) => horizonsCard(data, show));
    await history.show({ rounds, inForce, stated }, (data) =>
      roundsCard(data, (roundId) => session.act(() => (chosenRound = roundId))),
    );
    upload.show(horizon);
    await statement.show(stated, () => statementCard(stated, session));
    const status = {
      ...{ id, revision, state, error, inForce, inDoubt, warnings: horizon?.warnings },
      // A day of the timetable that has begun is offered anew for each round.
      hasOwnOffer: !hasTimetable || (horizon && Date.parse(horizon.horizon.start) > nowMs),
      lastPart: rounds.find((each) => each.id === inForce)?.horizon,
    };
    const coming = horizon && horizon === today && (await comingDispatch(nowMs));
    await detail.show([status, coming], () => horizonView(region, status, session, picking));
    return horizons.some((each) => ["queued", "building"].includes(each.state));
  }

  const content = [
    overview.content,
    consents.element,
    timeline.content,
    h("div", { class: "pair" }, list.element, history.element),
    statement.element,
    detail.element,
    upload.element,
  ];
  return { title: `Region ${region}`, content, refresh };
});
