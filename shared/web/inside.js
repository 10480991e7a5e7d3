// A region's own equipment, for its page and for a study's report. A coordinator has none of it.

const SERIES_SHOWN = 8;
const STRIPS_SHOWN = 8;

/** The largest series, with the others summed. */
function largestOf(byName, noun) {
  const size = (values) => most(values.map(Math.abs));
  const all = Object.entries(byName).sort(([, a], [, b]) => size(b) - size(a));
  const rest = all.length > SERIES_SHOWN ? all.splice(SERIES_SHOWN - 1) : [];
  if (rest.length) {
    const summed = rest[0][1].map((_, slot) => sum(rest.map(([, values]) => values[slot])));
    all.push([plural(rest.length, `other ${noun}`), summed]);
  }
  return all.map(([name, values], index) => ({ name, values, colour: colour(index) }));
}

/** `items` are {name, note, slots}, with slots counted from 1. */
function strips(slots, items, noun) {
  const row = (item) => [
    h("span", null, h("strong", null, item.name), item.note && `: ${item.note}`),
    slots.track(h("div", { class: "strip" }, flags(slots, item.slots.map((slot) => slot - 1)))),
    h("small", null, plural(item.slots.length, "slot")),
  ];
  const times = () => [h("span"), h("div", { class: "times" }, timeLabels(slots, 4))];
  return firstOf(items, STRIPS_SHOWN, noun, (shown) =>
    h("div", { class: "binding" }, shown.map(row), times()),
  );
}

/** `region` is null on its own page. */
function insideCards(slots, region, own) {
  const title = (subject) => (region ? `${subject} in ${region.name}` : subject);
  const stacked = (subject, hint, byName, noun) =>
    Object.keys(byName ?? {}).length > 0 &&
    card(title(subject), hint, stackedChart(slots, title(subject), largestOf(byName, noun)));
  const marked = (subject, hint, items, noun) =>
    items?.length > 0 && card(title(subject), hint, strips(slots, items, noun));
  const named = (slotsByName) => Object.entries(slotsByName ?? {}).map(([name, at]) => ({ name, slots: at }));
  const outages = own.outages?.map(({ kind, id, slots: at, limit_mw: limit }) => ({
    name: `${kind} ${id}`,
    note: limit == null ? "out" : `at most ${number(limit)} MW`,
    slots: at,
  }));
  // Units that never run say the least about the day.
  const off = named(own.off_slots).sort((a, b) => a.slots.length - b.slots.length);
  // A start that only moves to another slot is neither avoided nor caused.
  const moreStarts = (these = {}, than = {}) =>
    named(these)
      .map((unit) => ({ ...unit, more: unit.slots.length - (than[unit.name]?.length ?? Infinity) }))
      .filter((unit) => unit.more > 0)
      .map((unit) => ({ ...unit, note: plural(unit.more, "start") }));
  const [avoided, caused] = [moreStarts(own.starts_alone, own.starts), moreStarts(own.starts, own.starts_alone)];
  return [
    marked("Starts avoided", "With no trade, the unit would start in the marked slots.", avoided, "unit"),
    marked("Starts caused", "Trade adds starts. The unit starts in the marked slots.", caused, "unit"),
    stacked("Load shed", "MW that are not served, by bus.", own.shed_mw, "place"),
    stacked("Stored energy", "MWh at the end of each slot.", own.stored_mwh, "store"),
    marked("Outages", "Planned outages and deratings.", outages, "outage"),
    marked("Commitment", "In the marked slots, the unit is off.", off, "unit"),
    stacked("Flexible demand", "MW consumed.", own.consumption_mw, "demand"),
    marked("Binding interfaces", "At a limit where marked.", named(own.binding_interfaces), "interface"),
  ];
}

function insideView(slots, regions, inside) {
  const cards = regions.flatMap((region) => insideCards(slots, region, inside[region.id] ?? {}));
  const hint = "Private to each region. A coordinator never sees this, and its report lacks it.";
  const heading = h("div", null, h("h2", null, "Inside the regions"), h("p", { class: "hint" }, hint));
  return cards.some(Boolean) && [h("header", { class: "top" }, heading), h("div", { class: "pair" }, cards)];
}
