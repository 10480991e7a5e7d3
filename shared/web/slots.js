// The slots of a horizon, and the one that the reader has picked.

const DAY_MINUTES = 24 * 60;

class Slots {
  #followers = [];
  #starts;
  picked = 0;

  constructor(horizon) {
    this.count = horizon.slots;
    this.minutes = horizon.slot_minutes;
    this.hours = horizon.slot_minutes / 60;
    this.startMs = Date.parse(horizon.start);
  }

  /** When each slot starts, in ms. */
  get starts() {
    return (this.#starts ??= range(this.count).map((slot) => this.#ms(slot)));
  }

  #ms(slot) {
    return this.startMs + Math.round(slot * this.minutes * MINUTE_MS);
  }

  date(slot) {
    return localZone.read(this.#ms(slot)).date;
  }

  clock(slot) {
    const hasSeconds = this.minutes % 1 || this.startMs % MINUTE_MS;
    return localZone.read(this.#ms(slot)).clock.slice(0, hasSeconds ? 8 : 5);
  }

  label(slot) {
    const [zone, endZone] = [slot, slot + 1].map((each) => localZone.read(this.#ms(each)).zone);
    const start = `${this.date(slot)} ${this.clock(slot)}${zone === endZone ? "" : ` ${zone}`}`;
    const endDate = this.minutes >= DAY_MINUTES ? `${this.date(slot + 1)} ` : "";
    return `${start}–${endDate}${this.clock(slot + 1)} ${endZone}`;
  }

  lastMs(slot) {
    return this.#ms(slot + 1) - 1;
  }

  /** Its date if it is one whole day, and otherwise its times. */
  get name() {
    return spanName(this.#between(0, this.count));
  }

  get span() {
    const start = `${this.date(0)} ${this.clock(0)} ${localZone.read(this.startMs).zone}`;
    return `${start}, ${plural(this.count, "slot")} of ${+this.minutes.toFixed(2)} min`;
  }

  #between(first, end) {
    return { start: new Date(this.#ms(first)).toISOString(), end: new Date(this.#ms(end)).toISOString() };
  }

  /** The clock times of some slots, which count from 0. */
  times(marked) {
    return runsOf(marked)
      .map(([first, end]) => spanText(this.#between(first, end), "–"))
      .join(", ");
  }

  /** About `wanted` slot starts, a round time apart, each with its label. */
  ticks(wanted) {
    const fewest = this.count / (1.05 * wanted); // a day of 25 hours gets the ticks of any other
    const steps = [1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080].map(
      (minutes) => minutes / this.minutes,
    );
    const step = steps.find((slots) => Number.isInteger(slots) && slots >= fewest) ?? Math.ceil(fewest);
    const isLong = this.count * this.minutes > DAY_MINUTES + 60;
    // Where the clocks change, the later ticks move with them, and so stay on round times.
    const wallMs = (slot) => Date.parse(`${this.date(slot)}T${this.clock(slot)}Z`);
    const gained = (slot) => Math.round((wallMs(slot) - wallMs(0)) / (this.minutes * MINUTE_MS)) - slot;
    const even = range(Math.ceil(this.count / step)).map((index) => index * step);
    const moved = even.map((slot) => slot - (step * this.minutes > 60 ? gained(slot) : 0));
    const asDay = (slot) => step * this.minutes >= DAY_MINUTES || (isLong && this.clock(slot) === "00:00");
    return moved
      .filter((slot) => slot < this.count)
      .map((slot) => [slot, asDay(slot) ? this.date(slot).slice(5) : this.clock(slot)]);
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

  /** Picks the slot that holds a time, if one does. */
  pickAt(ms) {
    const slot = Math.floor((ms - this.startMs) / (this.minutes * MINUTE_MS));
    if (slot >= 0 && slot < this.count) this.pick(slot);
  }

  /** Calls `listener` with the start of each slot that is picked from now on. */
  onPick(listener) {
    this.#followers.push((slot) => listener(this.#ms(slot)));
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
    const label = this.live(h("output"), (slot) => h("strong", null, this.label(slot)));
    const controls = [step(-1, "‹", "Previous slot"), slider, step(1, "›", "Next slot")];
    return h("div", { class: "picker" }, label, this.count > 1 && controls);
  }
}
