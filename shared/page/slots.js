// The slots of a horizon, and the one that the reader has picked.

const DAY_MINUTES = 24 * 60;

class Slots {
  #followers = [];
  picked = 0;

  constructor(horizon) {
    this.count = horizon.slots;
    this.minutes = horizon.slot_minutes;
    this.hours = horizon.slot_minutes / 60;
    this.startMs = Date.parse(horizon.start);
  }

  #iso(slot) {
    return new Date(this.startMs + Math.round(slot * this.minutes * 60_000)).toISOString();
  }

  date(slot) {
    return this.#iso(slot).slice(0, 10);
  }

  clock(slot) {
    return this.#iso(slot).slice(11, this.minutes % 1 || this.startMs % 60_000 ? 19 : 16);
  }

  label(slot) {
    const end = this.minutes >= DAY_MINUTES ? `${this.date(slot + 1)} ` : "";
    return `${this.date(slot)} ${this.clock(slot)}–${end}${this.clock(slot + 1)} UTC`;
  }

  get span() {
    return `${this.date(0)} ${this.clock(0)} UTC, ${plural(this.count, "slot")} of ${+this.minutes.toFixed(2)} min`;
  }

  /** About `wanted` slot starts, a round time apart, each with its label. */
  ticks(wanted) {
    const fewest = this.count / wanted;
    const steps = [1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080].map(
      (minutes) => minutes / this.minutes,
    );
    const step = steps.find((slots) => Number.isInteger(slots) && slots >= fewest) ?? Math.ceil(fewest);
    const isLong = this.count * this.minutes > DAY_MINUTES + 60;
    return range(Math.ceil(this.count / step)).map((index) => {
      const slot = index * step;
      const asDay = step * this.minutes >= DAY_MINUTES || (isLong && this.clock(slot) === "00:00");
      return [slot, asDay ? this.date(slot).slice(5) : this.clock(slot)];
    });
  }

  /** Calls `follower` with the picked slot, now and whenever it changes. */
  follow(follower) {
    this.#followers.push(follower);
    follower(this.picked);
  }

  /** An element whose children are those of the picked slot. */
  live(element, children) {
    this.follow((slot) => put(element, children(slot)));
    return element;
  }

  pick(slot) {
    const within = Math.max(0, Math.min(this.count - 1, slot));
    if (within === this.picked) return;
    this.picked = within;
    for (const follower of this.#followers) follower(within);
  }

  /** Marks the picked slot in an element that spans the horizon, and lets a click or a drag there pick one. */
  track(element) {
    const cursor = h("div", { class: "cursor", style: { width: percent(1 / this.count) } });
    this.follow((slot) => (cursor.style.left = percent(slot / this.count)));
    const pick = (event) => {
      const box = element.getBoundingClientRect();
      if (event.buttons === 1) this.pick(Math.floor(((event.clientX - box.left) / box.width) * this.count));
    };
    for (const kind of ["pointerdown", "pointermove"]) element.addEventListener(kind, pick);
    element.append(cursor);
    return element;
  }

  picker() {
    const oninput = (event) => this.pick(event.target.valueAsNumber - 1);
    const slider = h("input", { type: "range", min: 1, max: this.count, "aria-label": "Slot", oninput });
    this.follow((slot) => {
      slider.value = slot + 1;
      slider.setAttribute("aria-valuetext", this.label(slot));
    });
    const step = (by, sign, name) =>
      h("button", { "aria-label": name, onclick: () => this.pick(this.picked + by) }, sign);
    const label = this.live(h("output"), (slot) => [
      h("strong", null, this.label(slot)),
      h("small", null, `slot ${slot + 1} of ${this.count}`),
    ]);
    const controls = [step(-1, "‹", "Previous slot"), slider, step(1, "›", "Next slot")];
    return h("div", { class: "picker" }, label, this.count > 1 && controls);
  }
}
