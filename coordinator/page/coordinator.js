// The coordinator's page: the parties, the rounds, and the result of one.

const PROBE_MS = 10_000; // each probe calls every region
const STAGES = {
  queued: "Queued",
  gathering: "Gathering offers",
  clearing: "Clearing",
  confirming: "Confirming",
  refining: "Refining offers",
  committing: "Committing",
};

function partiesCard(contacts) {
  const rows = contacts.map((contact) => [
    h("strong", null, contact.region),
    contact.fault ? badge("Not ready", "bad") : badge("Ready", "good"),
    [contact.url ?? "no address", contact.fault && h("small", null, contact.fault)],
  ]);
  return card(
    "Parties",
    "Whether each region's service answers now.",
    table(["Region", "State", "Address"], rows),
  );
}

function startCard(horizons, start) {
  if (!horizons.length)
    return card("New round", "There is no horizon. Add one with: tieline coordinator add");
  const name = (each) =>
    `${new Slots(each.horizon).span}${each.has_reference ? "" : ", no reference"} (${each.id.slice(0, 8)})`;
  const horizon = h(
    "select",
    null,
    horizons.map((each) => h("option", { value: each.id }, name(each))),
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
  const hint = "A round that trades replaces the horizon's schedule in force.";
  return card("New round", hint, h("form", { onsubmit }, fields, button));
}

function roundsCard({ rounds, horizons, shown }, show) {
  if (!rounds.length) return card("Rounds", "None has run yet.");
  const starts = new Map(
    horizons.map((each) => [each.id, moment(each.horizon.start).replace(":00 UTC", "")]),
  );
  const rows = rounds.map((round) => {
    const notes = [
      round.reason,
      Object.keys(round.absent).length > 0 && `absent: ${Object.keys(round.absent).join(", ")}`,
      round.state === "resending" && `not yet heard by: ${Object.keys(round.undelivered).join(", ")}`,
      !round.outcome && round.refine > 0 && `${round.exchanges.length} of ${round.refine + 1} exchanges done`,
    ];
    return [
      h(
        "button",
        { class: "link", "aria-current": round.id === shown && "true", onclick: () => show(round.id) },
        round.id,
      ),
      starts.get(round.horizon),
      [
        round.state in STAGES ? badge(STAGES[round.state], "busy") : outcomeBadge(round.outcome),
        round.id === round.round_in_force && badge("In force"),
      ],
      round.outcome === "reference" ? "–" : number(round.exchanges.at(-1)?.saving, 2),
      h("small", null, shortened(notes.filter(Boolean).join("; "), 140)),
    ];
  });
  return card(
    "Rounds",
    "The newest comes first.",
    table(["Round", "Horizon from, UTC", "State", "Saving#", "Notes"], rows),
  );
}

async function roundResult({ id, outcome, inForce }, session) {
  if (!id) return [];
  const title = h("h2", null, `Round ${id}`, outcome && outcomeBadge(outcome));
  if (!outcome)
    return h(
      "header",
      { class: "top" },
      h("div", null, title, h("p", { class: "hint" }, "Its result appears here once it is decided.")),
    );
  const [interconnection, result] = await Promise.all(
    ["interconnection", "result"].map((part) => ask(`rounds/${id}/${part}`)),
  );
  const hasCodes = interconnection.regions.every((region) => region.eic);
  const isReplaced = inForce && inForce !== id;
  // A schedule that is not in force must not be passed on by mistake.
  const formats = result.schedule && !isReplaced ? ["csv", "json", ...(hasCodes ? ["xml"] : [])] : [];
  const files = ["report.html", ...formats.map((format) => `schedule.${format}`)];
  return [
    h(
      "header",
      { class: "top" },
      h("div", null, title, h("p", { class: "hint" }, `From ${new Slots(interconnection.horizon).span}.`)),
      downloadButtons(files, (name) => session.download(`rounds/${id}/${name}`, name)),
    ),
    isReplaced && notice("warn", `This is not the schedule in force: that of round ${inForce} is.`),
    roundView(interconnection, result),
  ];
}

const session = new Session();
session.start(() => {
  const [parties, starter, list, detail] = range(4).map(() => new Panel());
  list.element.classList.add("short", "round-list");
  put(parties.element, card("Parties", "Asking the regions…"));
  let chosen = null; // null follows the newest round
  let nextProbeMs = 0;

  const show = (id) => session.act(() => (chosen = id));
  const start = (request) =>
    session.act(async () => {
      await ask("rounds", request);
      chosen = null;
    });

  // Apart from the rest, since a region that is down is slow to fail.
  async function probe() {
    nextProbeMs = Infinity;
    try {
      await parties.show(await ask("regions"), partiesCard);
    } catch (error) {
      await parties.show(explained(error), (fault) => card("Parties", fault));
    }
    nextProbeMs = Date.now() + PROBE_MS;
  }

  async function refresh() {
    if (Date.now() >= nextProbeMs && !document.hidden) probe();
    const [horizons, rounds] = await Promise.all([ask("horizons"), ask(`rounds?limit=${ROUNDS_LISTED}`)]);
    const round = rounds.find((each) => each.id === chosen) ?? rounds[0];
    const choices = horizons.map(({ id, horizon, has_reference }) => ({ id, horizon, has_reference }));
    await starter.show(choices, () => startCard(choices, start));
    await list.show({ rounds, horizons, shown: round?.id }, (data) => roundsCard(data, show));
    await detail.show({ id: round?.id, outcome: round?.outcome, inForce: round?.round_in_force }, (data) =>
      roundResult(data, session),
    );
    return rounds.some((each) => each.state in STAGES);
  }

  const content = [
    h("div", { class: "pair" }, parties.element, starter.element),
    list.element,
    detail.element,
  ];
  return { title: "Coordinator", content, refresh };
});
