// What every view of a service's page has: the clock, the warnings, the next gates, and the controls' banners.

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
  "short", "undeliverable", "tie-overloaded", "timeline-differs", "undelivered", "in-doubt", "dispatch-failed",
  "countersign", "over-cap",
];
const WARNING_LETTERS = 170;
const EMERGENCIES = ["short", "helped"];

const offerBadge = (state) => badge(...(OFFER_STATES[state] ?? ["Not known", "plain"]));
const isUrgent = (warning) => URGENT.includes(warning.code);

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
  const button = h("button", { type: "button", onclick }, label);
  return button;
}

/** A long diagnosis must not push the button, or the next warning, out of sight. */
function brief(text) {
  const line = h("p", null, text);
  if (text.length <= WARNING_LETTERS + 40) return line;
  const more = h("button", { class: "link", onclick: () => put(line, text) }, "Read all");
  return put(line, shortened(text, WARNING_LETTERS), " ", more);
}

/** `remedy(warning)` gives buttons that follow its advice, if the page has any. */
function todoCard(warnings, remedy, isShort) {
  const item = (warning) => {
    const buttons = remedy(warning);
    return h(
      "div",
      { class: `notice warning ${isUrgent(warning) ? "bad" : "warn"}` },
      h("div", null, brief(warning.text), h("p", { class: "hint" }, withCommands(warning.advice))),
      buttons && h("div", { class: "actions" }, buttons),
    );
  };
  const ordered = warnings.toSorted((a, b) => isUrgent(b) - isUrgent(a));
  const none = isShort ? notice("warn", "Nothing but the emergency above.") : notice("good", "Nothing needs doing.");
  if (!ordered.length) return card("To do", null, none);
  const hint = ordered.length > 1 && `${ordered.length}, the most urgent first.`;
  return card("To do", hint, h("div", { class: "warnings scroll", tabindex: 0 }, ordered.map(item)));
}

/** What the region stays short of and when, and what its help costs. */
function emergencyCard(warnings) {
  const [short, helped] = EMERGENCIES.map((code) => warnings.filter((each) => each.code === code));
  if (!short.length && !helped.length) return null;
  const lines = [
    short.map((each) => notice("bad", h("strong", null, each.text))),
    helped.map((each) => notice("warn", each.text)),
    h("p", { class: "hint" }, short[0]?.advice ?? "With this help, nothing stays short."),
  ];
  return card("Emergency", "No other region sees this.", h("div", { class: "warnings scroll", tabindex: 0 }, lines));
}

/** `readiness(gate)` says who is ready for it. */
function gateTiles({ now, time_zone: zone, gates }, readiness) {
  const gateTile = (gate) =>
    h(
      "div",
      { class: "tile gate" },
      h("span", null, GATE_NAMES[gate.kind]),
      h("strong", null, `in ${duration(Date.parse(gate.closes_at) - Date.parse(now))}`),
      readiness(gate),
      h("small", null, `Closes ${nearMoment(gate.closes_at, now)}, for ${withoutToday(spanName(gate), now)}`),
    );
  return h(
    "div",
    { class: "tiles" },
    zone ? gates.map(gateTile) : h("p", { class: "tile hint" }, "No timetable is known: rounds start on request."),
  );
}

/** Read first, by every view: all times are shown in the zone that it learns. */
class Overview {
  #clock = new Panel();
  #banners = new Panel();
  clock = this.#clock.element;
  banners = this.#banners.element;

  /** `openView(name)` goes to another view. */
  constructor(openView) {
    this.openView = openView;
  }

  async refresh() {
    const [timetable, warnings, controls] = await Promise.all([ask("timetable"), ask("warnings"), ask("controls")]);
    const zone = timetable.own_zone ?? timetable.time_zone ?? "UTC";
    if (zone !== localZone.name) localZone = new Zone(zone, await ask("zone"));
    const nowMs = Date.parse(timetable.now);
    const now = new Date(nowMs - (nowMs % MINUTE_MS)).toISOString();
    Object.assign(this, { nowMs, warnings, controls, timetable: { ...timetable, now } });
    this.hasTimetable = Boolean(timetable.time_zone);
    const tone = warnings.some(isUrgent) ? "bad" : "warn";
    await this.#clock.show([now, zone, warnings.length, tone], () => {
      const [date, ...clock] = moment(now).split(" ");
      const state = warnings.length ? badge(plural(warnings.length, "warning"), tone) : badge("No warnings", "good");
      return h(
        "div",
        { class: "clock" },
        h("button", { class: "link", onclick: () => this.openView("Now") }, state),
        h("time", { datetime: now, title: "By the service's clock" }, clock.join(" ")),
        h("small", null, date, h("br"), localZone.name),
      );
    });
    await this.#banners.show([controls, now, zone], () => controlBanners(controls, nowMs));
  }
}
