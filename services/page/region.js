// A region's page: its horizons, and for one of them the offer, the schedule in force and the dispatch.

const UNITS_SHOWN = 12;
const ROUND_STATES = {
  offered: ["Offered", "busy"],
  promised: ["Promised", "busy"],
  ...OUTCOMES,
};

function offerState({ state, progress, build_seconds }) {
  if (state === "building")
    return [badge("Building", "busy"), h("progress", { value: progress, "aria-label": "Part built" })];
  if (state === "ready")
    return [badge("Ready", "good"), h("small", null, `built in ${number(build_seconds, 1)} s`)];
  return state === "queued" ? badge("Queued", "busy") : badge("Failed", "bad");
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
  return card("Horizons", "The one uploaded last comes first.", table(["From", "Offer"], rows));
}

function roundsCard({ rounds, inForce }) {
  if (!rounds.length) return card("Rounds", "The coordinator has run none for this horizon.");
  const rows = rounds.map((round) => [
    [round.id, h("small", null, moment(round.opened_at))],
    [
      badge(...ROUND_STATES[round.state]),
      round.id === inForce && badge("In force"),
      round.errors.map((error) => h("small", null, error)),
    ],
  ]);
  return card("Rounds", "Of this horizon. The newest comes first.", table(["Round", "State"], rows));
}

/** Status 409 says that there is none, and why. */
const askIfAny = (route) =>
  ask(route).then(
    (found) => ({ found }),
    (error) => (error.status === 409 ? { why: error.message } : Promise.reject(error)),
  );

async function horizonView(region, status, session) {
  if (!status.id) return [];
  const route = (part) => `horizons/${status.id}/${part}`;
  const [interconnection, offer, held, units] = await Promise.all([
    ask(route("interconnection")),
    status.state === "ready" ? askIfAny(route("outline")) : {},
    askIfAny(route("schedule")),
    askIfAny(route("dispatch")),
  ]);
  const [outline, commitment, dispatch] = [offer.found, held.found, units.found];
  const slots = new Slots(interconnection.horizon);
  const ties = interconnection.ties.filter((tie) => [tie.from_region, tie.to_region].includes(region));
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
  const standing = commitment?.round
    ? `The schedule of round ${commitment.round} is in force.`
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
    status.error && notice("bad", h("strong", null, "The offer could not be built. "), status.error),
    [offer.why, held.why ?? units.why].map((why) => why && notice("warn", `Not shown: ${why}`)),
    status.inDoubt.length > 0 &&
      notice(
        "warn",
        `Promised and not yet decided, so it may still replace this schedule: ${status.inDoubt.join(", ")}`,
      ),
  ];
  if (!outline && !commitment) return top;
  return [
    top,
    h(
      "div",
      { class: "tiles" },
      tile(
        "Offer",
        outline?.template ?? "–",
        outline ? `the template, over ${plural(ties.length, "tie")}` : status.state,
      ),
      netMw && tile("Net export", `${signed(sum(netMw) * slots.hours)} MWh`, "exports less imports"),
      commitment?.round &&
        tile("Cost change", signed(commitment.cost_change), "as confirmed, before any payment"),
      dispatch && tile("Cost of the dispatch", money(dispatch.cost), "private to this region"),
    ),
    slots.picker(),
    ties.length > 0 && card("Offer and schedule", offerHint, tieCharts(slots, ties, charts)),
    dispatch && dispatchCards(slots, dispatch),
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

function dispatchCards(slots, dispatch) {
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
    ...columns.map((mw) => number(mw[unit.name][slot], 1)),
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
    ),
  );
}

const session = new Session();
session.start(({ party }) => {
  const region = party.replace(/^region:/, "");
  const [list, history, detail] = range(3).map(() => new Panel());
  for (const panel of [list, history]) panel.element.classList.add("short");
  let chosen = null; // null follows the horizon uploaded last
  const show = (id) => session.act(() => (chosen = id));

  async function refresh() {
    const horizons = await ask("horizons");
    const horizon = horizons.find((each) => each.id === chosen) ?? horizons[0];
    const { id, revision, state, error, round_in_force: inForce, rounds_in_doubt: inDoubt } = horizon ?? {};
    const rounds = id ? await ask(`rounds?horizon=${id}&limit=${ROUNDS_LISTED}`) : [];
    await list.show({ horizons, shown: id }, (data) => horizonsCard(data, show));
    await history.show({ rounds, inForce }, roundsCard);
    await detail.show({ id, revision, state, error, inForce, inDoubt }, (status) =>
      horizonView(region, status, session),
    );
    return horizons.some((each) => ["queued", "building"].includes(each.state));
  }

  return {
    title: `Region ${region}`,
    content: [h("div", { class: "pair" }, list.element, history.element), detail.element],
    refresh,
  };
});
