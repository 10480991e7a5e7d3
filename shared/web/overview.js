// What both services' pages open with: the warnings, the clock and the next gates.

const WARNINGS_SHOWN = 6;
const GATE_NAMES = { "day-ahead": "Day-ahead gate", intraday: "Intraday gate" };
const OFFER_STATES = {
  waiting: ["No forecast", "warn"],
  "needs-consent": ["Needs consent", "warn"],
  queued: ["Queued", "busy"],
  building: ["Building", "busy"],
  ready: ["Offer ready", "good"],
  failed: ["No offer", "bad"],
};
const NOT_ANNOUNCED = ["Not announced yet", "plain"];
// With these, a schedule is about to be operated that some party cannot keep or does not know.
const URGENT = [
  "short",
  "undeliverable", "tie-overloaded", "timeline-differs", "undelivered", "in-doubt", "dispatch-failed",
];

const offerBadge = (state) => badge(...(OFFER_STATES[state] ?? ["Not known", "plain"]));

/** What stands between backticks is a command. */
const withCommands = (text) =>
  text.split("`").map((part, index) => (index % 2 ? h("code", null, part) : part));

/** A button that cannot be pressed again while its action runs. */
function actionButton(label, action) {
  const onclick = async () => {
    button.disabled = true;
    await action();
    button.disabled = false;
  };
  const button = h("button", { onclick }, label);
  return button;
}

/** `remedy(warning)` gives a button that follows its advice, if the page has one. */
function warningsCard(warnings, remedy) {
  const isUrgent = (warning) => URGENT.includes(warning.code);
  const item = (warning) =>
    h(
      "div",
      { class: `notice warning ${isUrgent(warning) ? "bad" : "warn"}` },
      h(
        "div",
        null,
        h("p", null, warning.text),
        h("p", null, h("strong", null, "What to do: "), withCommands(warning.advice)),
        warning.span && h("small", null, spanText(warning.span)),
      ),
      remedy(warning),
    );
  const ordered = warnings.toSorted((a, b) => isUrgent(b) - isUrgent(a));
  const list = (shown) => h("div", { class: "warnings" }, shown.map(item));
  return warnings.length > 0 && card("Warnings", null, firstOf(ordered, WARNINGS_SHOWN, "warning", list));
}

/** `readiness(gate)` says who is ready for it. */
function gateTiles({ now, time_zone: zone, gates }, warningCount, readiness) {
  const clock = (time) => moment(time).split(" ").slice(1).join(" ");
  const gateTile = (gate) =>
    tile(GATE_NAMES[gate.kind], `in ${duration(Date.parse(gate.closes_at) - Date.parse(now))}`, [
      h("p", null, `Closes ${moment(gate.closes_at)}`),
      h("p", null, `For ${spanText(gate)}`),
      h("p", { class: "readiness" }, readiness(gate)),
    ]);
  return h(
    "div",
    { class: "tiles" },
    zone ? gates.map(gateTile) : tile("Next gate", "None", "No timetable is known: rounds start on request."),
    tile("Now", clock(now), [
      h("p", null, `${localZone.read(Date.parse(now)).date}, ${localZone.name}, by the service's clock`),
      h(
        "p",
        { class: "readiness" },
        warningCount ? badge(plural(warningCount, "warning"), "warn") : badge("No warnings", "good"),
      ),
    ]),
  );
}

class Overview {
  #gates = new Panel();
  #warnings = new Panel();
  content = [this.#gates.element, this.#warnings.element];

  constructor(remedy) {
    this.remedy = remedy;
  }

  /** Returns the timetable. Call it first: all times are shown in its zone. */
  async read() {
    const [timetable, warnings] = await Promise.all([ask("timetable"), ask("warnings")]);
    const zone = timetable.time_zone ?? "UTC";
    if (zone !== localZone.name) localZone = new Zone(zone);
    const nowMs = Date.parse(timetable.now);
    this.timetable = { ...timetable, now: new Date(nowMs - (nowMs % MINUTE_MS)).toISOString() };
    this.warnings = warnings;
    return { nowMs, gates: timetable.gates, hasTimetable: Boolean(timetable.time_zone) };
  }

  /** `readiness(gate)` gives a badge's text and tone. */
  async show(readiness) {
    const { timetable, warnings } = this;
    await this.#gates.show([timetable, warnings.length, timetable.gates.map(readiness)], () =>
      gateTiles(timetable, warnings.length, (gate) => badge(...readiness(gate))),
    );
    await this.#warnings.show(warnings, () => warningsCard(warnings, this.remedy));
  }
}
