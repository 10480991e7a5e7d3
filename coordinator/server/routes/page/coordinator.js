// The coordinator's page: the shift's view, the timeline, the parties, the rounds, and the result of one.

const PROBE_MS = 10_000; // each probe calls every region
const STAGES = {
  queued: "Queued",
  gathering: "Gathering offers",
  clearing: "Clearing",
  confirming: "Confirming",
  refining: "Refining offers",
  committing: "Committing",
};
// The warnings that a round for their slots can clear.
const MENDED_BY_A_ROUND = [
  "undeliverable", "tie-overloaded", "timeline-differs", "absent", "round-failed", "new-contracts", "over-cap",
];

/** `coming` are the horizons about to be traded, each as {id, name}. */
function partiesCard({ contacts, coming }) {
  const agreement = ({ compared_at: comparedAt, differences, undeliverable }) => {
    if (differences?.length) return badge("Differs", "bad");
    if (undeliverable?.length) return badge("Cannot deliver", "bad");
    return comparedAt ? badge("Same", "good") : badge("Not compared");
  };
  const rows = contacts.map((contact) => [
    h("strong", null, contact.region),
    [
      contact.fault ? badge("Not ready", "bad") : badge("Ready", "good"),
      h("small", null, [contact.url ?? "no address", contact.fault].filter(Boolean).join(": ")),
    ],
    // What a region last reported says nothing once it is down.
    ...coming.map(({ id }) => offerBadge(!contact.fault && contact.offers?.[id])),
    [agreement(contact), contact.compared_at && h("small", null, `at ${moment(contact.compared_at)}`)],
  ]);
  return card(
    "Parties",
    "Whether each region's service answers, has an offer, and holds the same timeline.",
    table(["Region", "Service", ...coming.map(({ name }) => name), "Timeline"], rows),
  );
}

function comingHorizons(horizons, gates) {
  const ofGates = gates.map((gate) => horizonAt(horizons, Date.parse(gate.start)));
  const coming = gates.length ? [...new Set(ofGates.filter(Boolean))] : horizons.slice(0, 1);
  return coming
    .map(({ id, horizon }) => ({ id, name: `For ${new Slots(horizon).date(0)}` }))
    .sort((a, b) => a.name.localeCompare(b.name));
}

function gateReadiness(contacts, horizon) {
  if (!horizon) return NOT_ANNOUNCED;
  if (!contacts) return ["Asking the regions", "plain"];
  const ready = contacts.filter((each) => !each.fault && each.offers?.[horizon.id] === "ready").length;
  const tone = ready < contacts.length ? "warn" : "good";
  return [`${ready} of ${plural(contacts.length, "region")} ready`, tone];
}

function startCard(horizons, start) {
  if (!horizons.length)
    return card("New round", "There is no horizon. Add one with: tieline coordinator add");
  const horizon = h(
    "select",
    null,
    horizons.map((each) => h("option", { value: each.id }, horizonName(each, horizons))),
  );
  const refine = h("input", { type: "number", min: 0, value: 0, required: true });
  const button = h("button", { class: "primary" }, "Start a round");
  const onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    await start({ horizon: horizon.value, refine: refine.valueAsNumber });
    button.disabled = false;
  };
  const fields = [
    h("label", { class: "wide" }, "Horizon", horizon),
    h("label", null, "Exchanges after the first", refine),
  ];
  const hint = "For the slots that have not begun. It replaces what is in force only by something better.";
  return card("New round", hint, h("form", { onsubmit }, fields, button));
}

function roundsCard({ rounds, starts, shown }, show) {
  if (!rounds.length) return card("Rounds", "None has run yet.");
  const rows = rounds.map((round) => {
    const notes = [
      round.cause?.startsWith("region:") && `asked for by ${round.cause.replace(":", " ")}`,
      Object.keys(round.absent).length > 0 && `absent: ${Object.keys(round.absent).join(", ")}`,
      round.state === "resending" && `not yet heard by: ${Object.keys(round.undelivered).join(", ")}`,
      !round.outcome && round.refine > 0 && `${round.exchanges.length} of ${round.refine + 1} exchanges done`,
      round.reason,
    ];
    return [
      h(
        "button",
        { class: "link", title: round.id, "aria-current": round.id === shown && "true", onclick: () => show(round.id) },
        roundName(round.id, round.requested_at),
      ),
      moment(starts[round.horizon]),
      [
        round.state in STAGES ? badge(STAGES[round.state], "busy") : outcomeBadge(round.outcome),
        round.id === round.round_in_force && badge("In force"),
      ],
      ["reference", "base"].includes(round.outcome) ? "–" : number(round.exchanges.at(-1)?.saving, 2),
      h("small", null, shortened(notes.filter(Boolean).join("; "), 140)),
    ];
  });
  return card(
    "Rounds",
    "The newest comes first.",
    table(["Round", "Slots from", "State", "Saving#", "Notes"], rows),
  );
}

async function roundResult({ id, outcome, inForce, isInForce }, session) {
  if (!id) return [];
  const title = h("h2", null, roundName(id), outcome && outcomeBadge(outcome));
  if (!outcome)
    return h(
      "header",
      { class: "top" },
      h("div", null, title, h("p", { class: "hint" }, "Its result appears here once it is decided.")),
    );
  const [interconnection, { found: result, why }] = await Promise.all([
    ask(`rounds/${id}/interconnection`),
    askIfAny(`rounds/${id}/result`),
  ]);
  if (!result) return [h("header", { class: "top" }, title), notice("warn", `Not shown: ${why}`)];
  const hasCodes = interconnection.regions.every((region) => region.eic);
  const isReplaced = inForce && (inForce !== id || isInForce === false);
  // A schedule that is not in force must not be passed on by mistake.
  const formats = result.schedule && !isReplaced && !result.shadow ? ["csv", "json", ...(hasCodes ? ["xml"] : [])] : [];
  const files = ["report.html", ...formats.map((format) => `schedule.${format}`)];
  return [
    h(
      "header",
      { class: "top" },
      h("div", null, title, h("p", { class: "hint" }, `From ${new Slots(interconnection.horizon).span}. Its id is ${id}.`)),
      downloadButtons(files, (name) => session.download(`rounds/${id}/${name}`, name)),
    ),
    result.shadow && notice("warn", "This round ran in shadow mode: its schedule is not in force, and nothing is owed."),
    isReplaced &&
      !result.shadow &&
      notice(
        "warn",
        outcome === "traded"
          ? "Later rounds have replaced some or all of this schedule. The timeline has what is in force."
          : `This round put no schedule in force. In force is: ${roundName(inForce)}.`,
      ),
    roundView(interconnection, result),
  ];
}

/** Asks the regions apart from the rest of the page, since one that is down is slow to fail. */
class Contacts {
  #nextMs = 0;
  found = null;
  fault = null;

  constructor(onNews) {
    this.onNews = onNews;
  }

  async refresh() {
    if (Date.now() < this.#nextMs || document.hidden) return;
    this.#nextMs = Infinity;
    try {
      [this.found, this.fault] = [await ask("regions"), null];
    } catch (error) {
      [this.found, this.fault] = [null, explained(error)];
    }
    this.#nextMs = Date.now() + PROBE_MS;
    this.onNews();
  }
}

const session = new Session();
session.start(() => {
  const [parties, starter, detail] = range(3).map(() => new Panel());
  const list = new Panel("short round-list");
  let chosen = null; // null follows the newest round
  let horizons = [];
  const starts = Object.create(null); // of the rounds' horizons, by id

  const show = (id) => session.act(() => (chosen = id));
  const start = (request) =>
    session.act(async () => {
      await ask("rounds", request);
      chosen = null;
    });
  const overview = new Overview((name) => tabs.open(name));
  const days = new DayPicker(session, overview);
  const controls = new ControlsView(session, overview, null);
  const contacts = new Contacts(() => Promise.all([shift.showGates(), showParties()]));
  const shift = new ShiftView(overview, null, {
    readiness: (gate) => gateReadiness(contacts.found, horizonAt(horizons, Date.parse(gate.start))),
    remedy({ code, span, about }) {
      if (code === "countersign") return controls.answers(overview.controls.manual.find(({ id }) => id === about));
      return span && MENDED_BY_A_ROUND.includes(code) && actionButton("Run a round", () => start(span));
    },
  });

  function showParties() {
    if (!contacts.found) return parties.show(contacts.fault, (fault) => card("Parties", fault ?? "Asking the regions…"));
    const coming = comingHorizons(horizons, overview.timetable.gates);
    return parties.show({ contacts: contacts.found, coming }, partiesCard);
  }

  async function showRounds() {
    const rounds = await ask(`rounds?limit=${ROUNDS_LISTED}`);
    const isOpen = ({ horizon }) => !overview.hasTimetable || endMs(horizon) > overview.nowMs;
    const choices = horizons.filter(isOpen).map(({ id, horizon }) => ({ id, horizon }));
    await starter.show(choices, () => startCard(choices, start));
    for (const { horizon: id } of rounds) starts[id] ??= (await ask(`horizons/${id}`)).horizon.start;
    const shown = (rounds.find((each) => each.id === chosen) ?? rounds[0])?.id;
    await list.show({ rounds, shown }, (data) => roundsCard({ ...data, starts }, show));
    const status = shown ? await ask(`rounds/${shown}`) : {};
    const { outcome, round_in_force: inForce, in_force: isInForce } = status;
    await detail.show({ id: shown, outcome, inForce, isInForce }, (data) => roundResult(data, session));
  }

  const tabs = new Tabs(session, [
    viewOf("Now", shift),
    viewOf("Timeline", new TimelineView(session, days, null)),
    { name: "Rounds", content: [starter.element, list.element, detail.element], refresh: showRounds },
    { name: "Parties", content: parties.element, refresh: showParties },
    viewOf("Money", new MoneyView(session, days, null)),
    viewOf("Controls", controls),
  ]);

  async function refresh() {
    let newest;
    [horizons, [newest]] = await Promise.all([ask("horizons"), ask("rounds?limit=1"), overview.refresh()]);
    contacts.refresh();
    await tabs.refresh();
    return newest?.state in STAGES;
  }

  const content = [overview.banners, tabs.content];
  return { title: "Coordinator", header: [tabs.bar, overview.clock], content, refresh };
});
