// Clock times. A report shows UTC, and a service's page the zone of its timetable.

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

class Zone {
  #format;

  constructor(name) {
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
    return {
      date: `${part.year}-${part.month}-${part.day}`,
      clock: `${part.hour}:${part.minute}:${part.second}`,
      zone: part.timeZoneName,
    };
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
function spanText({ start, end }) {
  const [from, to] = [start, end].map((time) => moment(time).split(" "));
  const first = from.slice(0, from[2] === to[2] ? 2 : 3);
  return `${first.join(" ")} to ${to.slice(from[0] === to[0] ? 1 : 0).join(" ")}`;
}

function duration(ms) {
  const minutes = Math.max(0, Math.ceil(ms / MINUTE_MS));
  const [hours, rest] = [Math.floor(minutes / 60), minutes % 60];
  return [hours && `${hours} h`, (rest || !hours) && `${rest} min`].filter(Boolean).join(" ");
}

const endMs = (horizon) => Date.parse(horizon.start) + horizon.slots * horizon.slot_minutes * MINUTE_MS;

/** Of a list of horizons with the newest first, the one that holds at a time. */
const horizonAt = (horizons, ms) =>
  horizons.find(({ horizon }) => Date.parse(horizon.start) <= ms && ms < endMs(horizon));
