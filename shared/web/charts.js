// Charts over the slots of a horizon. A value holds for its whole slot, so lines are steps.
// The marks are SVG stretched to fit and the labels are HTML, so text keeps its size at any width.

const COLOURS = 8;
const colour = (index) => `var(--series-${index % COLOURS})`;
const swatch = (fill, kind = "") => h("i", { class: `swatch ${kind}`, style: { color: fill } });
const isNarrow = () => innerWidth < 700;
const legend = (entries) =>
  h(
    "div",
    { class: "legend" },
    entries.filter(Boolean).map((entry) => h("span", null, entry)),
  );

/** Limits a little beyond zero and the values, and round ticks between them. */
function axis(values, wanted) {
  const known = [0, ...values.filter(Number.isFinite)];
  let [low, high] = [least(known), most(known)];
  if (high - low < 0.1) [low, high] = [low - 1, high + 1];
  const margin = 0.06 * (high - low);
  [low, high] = [low && low - margin, high + margin]; // what starts at zero stands on the axis
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const [first, last] = [Math.ceil(low / step), Math.floor(high / step)];
  return {
    ticks: range(last - first + 1).map((index) => (first + index) * step),
    digits: Math.max(0, -Math.floor(Math.log10(step))),
    fromTop: (value) => Math.max(0, Math.min(1, (high - value) / (high - low))),
  };
}

/**
 * `lines` are {values, colour, kind}, where null is a gap.
 * `areas` are {low, high, colour, kind}, where null is no limit, or with `hasGaps` a gap.
 * `marked` are slots to flag along the top.
 */
function stepChart(slots, { label, lines = [], areas = [], marked = [], small = false }) {
  const all = [...lines.map((line) => line.values), ...areas.flatMap((area) => [area.low, area.high])];
  const y = axis(all.flat(), small ? 5.2 : 7);
  const steps = (values, unlimited) =>
    values.flatMap((value, slot) =>
      [slot, slot + 1].map((x) => `${x},${y.fromTop(value ?? unlimited).toFixed(4)}`),
    );
  const rule = (tick) => ({ class: tick ? "rule" : "rule zero", d: `M0,${y.fromTop(tick)}H${slots.count}` });
  const marks = svg(
    "svg",
    { viewBox: `0 0 ${slots.count} 1`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    y.ticks.map((tick) => svg("path", rule(tick))),
    areas.map((area) => {
      const edges = [steps(area.high, Infinity), steps(area.low, -Infinity)];
      const known = range(slots.count).filter((slot) => !area.hasGaps || area.low[slot] != null);
      return runsOf(known).map(([first, end]) => {
        const [high, low] = edges.map((edge) => edge.slice(2 * first, 2 * end));
        const points = [...high, ...low.reverse()].join(" ");
        return svg("polygon", { class: area.kind ?? "band", points, style: { color: area.colour } });
      });
    }),
    lines.map((line) => {
      const points = steps(line.values);
      const known = range(slots.count).filter((slot) => line.values[slot] != null);
      return runsOf(known).map(([first, end]) =>
        svg("polyline", {
          class: line.kind,
          points: points.slice(2 * first, 2 * end).join(" "),
          style: { color: line.colour },
        }),
      );
    }),
  );
  const values = y.ticks.map((tick) =>
    h("span", { class: "y", style: { top: percent(y.fromTop(tick)) } }, number(tick, y.digits)),
  );
  const plot = h(
    "div",
    { class: "plot" },
    marks,
    flags(slots, marked),
    values,
    timeLabels(slots, small || isNarrow() ? 4 : 8),
  );
  return h("div", { class: small ? "chart small" : "chart" }, slots.track(plot));
}

const timeLabels = (slots, wanted) =>
  slots
    .ticks(wanted)
    .map(([slot, text]) => h("span", { class: "x", style: { left: percent(slot / slots.count) } }, text));

/** Each run of consecutive slots, as its first and the one after its last. */
function runsOf(marked) {
  const all = new Set(marked);
  return marked
    .filter((slot) => !all.has(slot - 1))
    .map((first) => {
      let end = first;
      while (all.has(end)) end += 1;
      return [first, end];
    });
}

const flags = (slots, marked) =>
  runsOf(marked).map(([first, end]) => {
    const style = { left: percent(first / slots.count), width: percent((end - first) / slots.count) };
    return h("div", { class: "flag", style });
  });

/** `series` are {name, values, colour}, with `low` and `high` for a spread. The legend reads the picked slot. */
function seriesChart(slots, label, series, digits = 0) {
  const areas = series.filter((each) => each.low).map((each) => ({ ...each, hasGaps: true }));
  return [stepChart(slots, { label, lines: series, areas }), readings(slots, series, digits)];
}

/** What is positive piles up from zero, and what is negative hangs below it. */
function stackedChart(slots, label, series) {
  const areas = [Math.max, Math.min].flatMap((side) => {
    let edge = range(slots.count).fill(0);
    return series.map((each) => {
      const low = edge;
      edge = low.map((value, slot) => value + side(each.values[slot], 0));
      return { low, high: edge, colour: each.colour, kind: "stack" };
    });
  });
  return [stepChart(slots, { label, areas }), readings(slots, series, 0)];
}

const readings = (slots, series, digits) =>
  slots.live(h("div"), (slot) =>
    legend(
      series.map((each) => [swatch(each.colour), each.name, h("b", null, number(each.values[slot], digits))]),
    ),
  );
