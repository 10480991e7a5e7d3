// The operator's hand on the trade: caps, suspension, and manual schedules with their signatures.

const MANUAL_STATES = {
  proposed: ["Waits for signatures", "warn"],
  "in-force": ["In force", "good"],
  declined: ["Declined", "plain"],
  void: ["Void", "plain"],
};

/** What changes the meaning of every figure on the page. */
function controlBanners(controls, nowMs) {
  const isNow = ({ start, end }) => (!start || Date.parse(start) <= nowMs) && (!end || nowMs < Date.parse(end));
  const banner = (tone, lead, rest) =>
    h("p", { class: `notice banner ${tone}`, role: "status" }, h("strong", null, lead), ` ${rest}`);
  const shadow = controls.shadow.map(spanName).join(", ");
  const suspensions = controls.caps.filter((cap) => cap.suspends && isNow(cap));
  return [
    shadow &&
      banner(
        "shadow",
        controls.shadow.some(isNow) ? "Shadow mode." : "Shadow mode ahead.",
        `Rounds run, but nothing comes into force and nothing is owed. Announced for ${shadow}.`,
      ),
    suspensions.length > 0 && banner("warn", "Suspended.", suspensions.map((cap) => cap.text).join(" ")),
  ];
}

const field = (label, input) => h("label", null, label, input);
const numberInput = (attributes) => h("input", { type: "number", step: "any", ...attributes });
const numberOf = (input) => (input.value === "" ? undefined : input.valueAsNumber);
const textOf = (input) => input.value.trim() || undefined;

/** Keeps what is chosen, and an open list open, unless the options change. */
function setOptions(select, options) {
  const key = JSON.stringify(options);
  if (select.dataset.options === key) return;
  const chosen = select.value;
  select.dataset.options = key;
  put(select, options.map(([value, text]) => h("option", { value }, text)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}

/** A time on the party's clock. Where the clocks go back it asks which of the two is meant. */
class TimeField {
  #which = h("select", { hidden: true });
  #zone = h("span", { class: "zone" });

  constructor(label, { required = false, otherwise = "" } = {}) {
    this.input = h("input", { type: "datetime-local", required, "aria-label": label, oninput: () => this.#check() });
    this.#which.setAttribute("aria-label", `${label}: which of the two`);
    const caption = h("span", { class: "caption" }, label, this.#zone, otherwise && `; empty: ${otherwise}`);
    this.element = h("label", null, caption, h("span", null, this.input, this.#which));
  }

  showZone() {
    put(this.#zone, `, in ${localZone.name}`);
    this.#check();
  }

  #check() {
    const found = this.input.value ? localZone.instants(this.input.value) : [];
    this.input.setCustomValidity(this.input.value && !found.length ? "The clocks skip this time." : "");
    const named = found.map((ms) => [new Date(ms).toISOString(), localZone.read(ms).zone]);
    setOptions(this.#which, named.length > 1 ? [["", "Which?"], ...named] : named);
    this.#which.hidden = named.length < 2;
    this.#which.required = named.length > 1;
  }

  get value() {
    return (this.input.value && this.#which.value) || undefined;
  }
}

class ControlsView {
  #standing = new Panel();
  #orders = new Panel();
  #times = [];
  #capTie = h("select");
  #target = h("select");
  #counterpart = h("select");

  /** `region` is null at the coordinator, which has no trade of its own to cap. */
  constructor(session, overview, region) {
    Object.assign(this, { session, overview, region });
    this.content = [
      h("div", { class: "pair" }, this.#standing.element, this.#orders.element),
      h("div", { class: "pair" }, region && [this.#capForm(), this.#suspendForm()]),
      this.#manualForm(),
    ];
  }

  /** Buttons for a manual schedule that is still proposed. */
  answers(order) {
    if (order?.state !== "proposed") return null;
    const change = (route, method, done) => this.#change(() => call(route, undefined, method), done);
    const sign = () =>
      confirm(`${order.text}\n\nYour signature binds this region.`) &&
      change(`manual/${order.id}/signature`, "PUT", "Countersigned.");
    const isOwn = order.proposer === this.region;
    return [
      order.awaits_me && actionButton("Countersign", sign),
      actionButton(isOwn ? "Withdraw" : "Decline", () =>
        change(`manual/${order.id}`, "DELETE", isOwn ? "Withdrawn." : "Declined."),
      ),
    ];
  }

  resumeButton() {
    return actionButton("Resume", () => this.#change(() => call("suspension", undefined, "DELETE"), "Resumed."));
  }

  async refresh() {
    const { controls } = this.overview;
    for (const time of this.#times) time.showZone();
    await this.#standing.show([controls.caps, controls.sent], () => this.#capsCard(controls));
    await this.#orders.show(controls.manual, (orders) => this.#ordersCard(orders));
    const { present, following } = await ask("shift");
    this.#offer([following, present].flatMap((slot) => slot?.ties ?? []));
  }

  #offer(listed) {
    const ties = [...new Map(listed.map((tie) => [tie.tie, tie])).values()];
    const named = ties.map(({ tie, from_region: from, to_region: to }) => [tie, `${tie}, ${from} → ${to}`]);
    const regions = [...new Set(ties.flatMap((tie) => [tie.from_region, tie.to_region]))].sort();
    const exporters = this.region ? [this.region] : regions;
    setOptions(this.#capTie, [["", "All ties, in total"], ...named]);
    setOptions(this.#target, [
      ...exporters.map((id) => [`region:${id}`, `The net export of region ${id}`]),
      ...named.map(([tie, text]) => [`tie:${tie}`, `The flow on ${text}`]),
    ]);
    const others = regions.filter((id) => `region:${id}` !== this.#target.value);
    setOptions(this.#counterpart, others.map((id) => [id, regionName(id)]));
    this.#counterpart.disabled = !this.#target.value.startsWith("region:");
    this.#target.onchange = () => this.#offer(listed);
  }

  #change(request, done) {
    const unsent = " It is stored, and goes to the coordinator once that answers.";
    return this.session.act(
      async () => (await request()).json(),
      (answer) => (this.region && !answer.sent ? done + unsent : done),
    );
  }

  #capsCard({ caps, sent }) {
    const lift = (cap) =>
      cap.suspends
        ? this.resumeButton()
        : actionButton("Lift", () => this.#change(() => call(`caps/${cap.id}`, undefined, "DELETE"), "Lifted."));
    const rows = caps.map((cap) => [cap.text, this.region && lift(cap)]);
    return card(
      "Caps and suspensions",
      "Those that stand, or are to come.",
      rows.length ? table(["What holds", ""], rows) : h("p", null, "There is none."),
      this.region && !sent && notice("warn", "The coordinator does not have all of this yet."),
    );
  }

  #ordersCard(orders) {
    const row = (order) => {
      const missing = order.parties.filter((party) => !order.signed.includes(party));
      const note = order.state === "proposed" ? `Not yet signed by region ${missing.join(", ")}` : order.note;
      return [
        [order.text, note && h("small", null, note)],
        badge(...(MANUAL_STATES[order.state] ?? [order.state])),
        h("div", { class: "actions" }, this.answers(order)),
      ];
    };
    const listed = orders.length ? table(["What", "State", ""], orders.map(row)) : h("p", null, "There is none.");
    return card("Manual schedules", "Those that are not over.", listed);
  }

  /** `body()` gives the request but for its times and reason. A refused form keeps what was typed. */
  #form({ title, hint, verb, route, fields, body, needsEnd, done }) {
    const start = new TimeField("From", { otherwise: "now" });
    const end = new TimeField("Until", needsEnd ? { required: true } : { otherwise: "no end" });
    const [reason, button] = [h("input", { maxlength: 200 }), h("button", { class: "primary" }, verb)];
    this.#times.push(start, end);
    const send = async () => {
      const response = await call(route, { ...body(), start: start.value, end: end.value, reason: textOf(reason) });
      form.reset();
      return response;
    };
    const onsubmit = async (event) => {
      event.preventDefault();
      button.disabled = true;
      await this.#change(send, done);
      button.disabled = false;
    };
    const form = h("form", { onsubmit }, fields, start.element, end.element, field("Reason", reason), button);
    return card(title, hint, form);
  }

  #capForm() {
    const [exportMw, importMw] = [numberInput({ min: 0 }), numberInput({ min: 0 })];
    return this.#form({
      title: "New cap",
      hint: "On this region's own trade, beyond its contracts.",
      verb: "Set the cap",
      route: "caps",
      fields: [field("On", this.#capTie), field("Most export, MW", exportMw), field("Most import, MW", importMw)],
      body: () => ({
        tie: this.#capTie.value || undefined,
        export_mw: numberOf(exportMw),
        import_mw: numberOf(importMw),
      }),
      done: "The cap is set.",
    });
  }

  #suspendForm() {
    return this.#form({
      title: "Suspend trading",
      hint: "The region keeps its contracts, and trades nothing beyond them.",
      verb: "Suspend",
      route: "suspension",
      fields: [],
      body: () => ({}),
      done: "Trading is suspended.",
    });
  }

  #manualForm() {
    const kind = h("select");
    setOptions(kind, [
      ["schedule", "Schedule: exactly these MW"],
      ["curtailment", "Curtailment: at most these MW, either way"],
    ]);
    const [mw, price] = [numberInput({ required: true }), numberInput({ required: true })];
    const target = () => {
      const [, what, name] = this.#target.value.match(/^(tie|region):(.*)$/) ?? [];
      return what === "tie" ? { tie: name } : { region: name, counterpart: this.#counterpart.value };
    };
    return this.#form({
      title: "New manual schedule",
      hint: "It comes into force once the regions that it affects have signed. Later rounds respect it.",
      verb: "Propose",
      route: "manual",
      fields: [
        field("Kind", kind),
        field("Of", this.#target),
        field("Taken up by", this.#counterpart),
        field("MW", mw),
        field("Price per MWh", price),
      ],
      body: () => ({ kind: kind.value, ...target(), mw: mw.valueAsNumber, price_per_mwh: price.valueAsNumber }),
      needsEnd: true,
      done: "Proposed.",
    });
  }
}
