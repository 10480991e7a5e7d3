// Clock times. A report shows UTC, and a service's page its party's zone.

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

class Zone {
  #format;
  #letters;

  /** `letters` are by offset in minutes, as the service's own sentences have them. A browser knows few. */
  constructor(name, letters = {}) {
    this.#letters = letters;
    const parts = ["month", "day", "hour", "minute", "second"];
    const two = Object.fromEntries(parts.map((part) => [part, "2-digit"]));
    const options = { year: "numeric", ...two, hourCycle: "h23", timeZoneName: "short" };
    try {
      this.#format = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: name });
      this.name = name;
    } catch {
      this.#format = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: "UTC" }); // an old browser
      this.name = "UTC";
    }
  }

  /** {date: "2030-10-27", clock: "02:00:00", zone: "CEST"} */
  read(ms) {
    const part = Object.fromEntries(this.#format.formatToParts(ms).map(({ type, value }) => [type, value]));
    const [date, clock] = [`${part.year}-${part.month}-${part.day}`, `${part.hour}:${part.minute}:${part.second}`];
    const offsetMinutes = Math.round((Date.parse(`${date}T${clock}Z`) - ms) / MINUTE_MS);
    return {
      date,
      clock,
      zone: this.#letters[offsetMinutes] ?? part.timeZoneName.replace(/^GMT(?=[+-])/, "UTC"),
    };
  }

  /** When the clocks show "2030-10-27T02:30": never where they skip it, and twice where they go back. */
  instants(typed) {
    const wallMs = (ms) => Date.parse(`${this.read(ms).date}T${this.read(ms).clock}Z`);
    const wanted = Date.parse(`${typed}Z`);
    if (Number.isNaN(wanted)) return [];
    const near = [-1, 1].map((days) => wanted + days * DAY_MS).map((ms) => wanted - (wallMs(ms) - ms));
    return [...new Set(near)].filter((ms) => wallMs(ms) === wanted);
  }

  /** The first moment of a date. It is searched for, since in some zones the clocks skip midnight. */
  startOf(date) {
    let [early, late] = [-1, 1].map((days) => (Date.parse(date) + days * DAY_MS) / MINUTE_MS);
    while (late - early > 1) {
      const middle = Math.floor((early + late) / 2);
      if (this.read(middle * MINUTE_MS).date < date) early = middle;
      else late = middle;
    }
    return late * MINUTE_MS;
  }
}

let localZone = new Zone("UTC");

const daysAfter = (date, days) => new Date(Date.parse(date) + days * DAY_MS).toISOString().slice(0, 10);

function moment(time) {
  if (!time) return "";
  const { date, clock, zone } = localZone.read(new Date(time));
  return `${date} ${clock.replace(/:00$/, "")} ${zone}`;
}

/** From `start` to `end`, saying only once what they share. */
function spanText({ start, end }, word = " to ") {
  const [from, to] = [start, end].map((time) => moment(time).split(" "));
  if (to[1] === "00:00" && to[0] === daysAfter(from[0], 1)) to.splice(0, 2, from[0], "24:00");
  const first = from.slice(0, from[2] === to[2] ? 2 : 3);
  return `${first.join(" ")}${word}${to.slice(from[0] === to[0] ? 1 : 0).join(" ")}`;
}

/** Its date if it is one whole day, and otherwise its times. */
function spanName(span) {
  const { date } = localZone.read(Date.parse(span.start));
  const edges = [date, daysAfter(date, 1)].map((each) => localZone.startOf(each));
  return Date.parse(span.start) === edges[0] && Date.parse(span.end) === edges[1] ? date : spanText(span);
}

// With no date, where that is today's.
const withoutToday = (text, now) => text.replace(new RegExp(`^${localZone.read(Date.parse(now)).date} `), "");
const nearMoment = (time, now) => withoutToday(moment(time), now);
const nearSpan = (span, now) => withoutToday(spanText(span, "–"), now);

const rangeQuery = (startMs, endMs) =>
  new URLSearchParams({ start: new Date(startMs).toISOString(), end: new Date(endMs).toISOString() });
const covers = (ms) => (span) => span && Date.parse(span.start) <= ms && ms < Date.parse(span.end);

/** The ids that the coordinator gives spell a time in UTC, or none. `at` is when the round began, if known. */
function roundName(id, at) {
  const [, day] = id.match(/^day-ahead-(\d{8})/) ?? [];
  const [, gate] = id.match(/^intraday-(\d{8}T\d{4})Z/) ?? [];
  const [, began] = id.match(/^(\d{8}T\d{4})\d\d-[0-9a-f]{6}$/) ?? [];
  const dated = (text) => text.replace(/^(\d{4})(\d\d)(\d\d)/, "$1-$2-$3").replace(/T(\d\d)(\d\d)/, "T$1:$2Z");
  const timed = (text) => (Number.isNaN(Date.parse(dated(text))) ? text : moment(dated(text)));
  const again = /-again\d/.test(id) ? ", repeated" : "";
  if (day) return `Day-ahead round for ${dated(day)}${again}`;
  if (gate) return `Intraday round from ${timed(gate)}${again}`;
  if (began) return `Round of ${timed(began)}`;
  if (id.startsWith("asked-")) return `Round on request${at ? ` of ${moment(at.replace(/:\d\d(\.\d+)?Z$/, "Z"))}` : ""}`;
  return id.startsWith("manual-") ? "Manual schedule" : `Round ${id}`;
}

function duration(ms) {
  const minutes = Math.max(0, Math.ceil(ms / MINUTE_MS));
  const [hours, rest] = [Math.floor(minutes / 60), minutes % 60];
  return [hours && `${hours} h`, (rest || !hours) && `${rest} min`].filter(Boolean).join(" ");
}

const endMs = (horizon) => Date.parse(horizon.start) + horizon.slots * horizon.slot_minutes * MINUTE_MS;

/** By its date. Of a list with the newest first, one that a later one has replaced says so. */
function horizonName(own, horizons) {
  const isAlike = ({ horizon }) => horizon.start === own.horizon.start && endMs(horizon) === endMs(own.horizon);
  const versions = horizons.filter(isAlike).reverse();
  const [name, version] = [new Slots(own.horizon).name, versions.findIndex(({ id }) => id === own.id) + 1];
  return version < versions.length ? `${name}, replaced version ${version}` : name;
}

/** Of a list of horizons with the newest first, the one that holds at a time. */
const horizonAt = (horizons, ms) =>
  horizons.find(({ horizon }) => Date.parse(horizon.start) <= ms && ms < endMs(horizon));
