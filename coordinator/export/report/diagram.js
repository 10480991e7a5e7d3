// The regions on a ring, and the net flow over each border in the picked slot.

const NODE = { width: 132, height: 58 };
const LABEL = { width: 92, height: 36 };
const LEAST_SCALE_MW = 100; // so that a trickle is never drawn as the widest of arrows
const centred = (size) => ({ x: -size.width / 2, y: -size.height / 2, ...size });

/** The ties between each pair of regions, with their net flow from `from` to `to`. */
function bordersOf(slots, ties, flowMw) {
  const byPair = new Map();
  for (const tie of ties) {
    const key = JSON.stringify([tie.from_region, tie.to_region].sort());
    if (!byPair.has(key)) byPair.set(key, { from: tie.from_region, to: tie.to_region, ties: [] });
    byPair.get(key).ties.push(tie);
  }
  return [...byPair.values()].map((border) => {
    const isKnown = flowMw && border.ties.every((tie) => tie.id in flowMw);
    return {
      ...border,
      netMw: isKnown ? netExportMw(slots, border.ties, flowMw, border.from) : null,
      full: isKnown ? border.ties.map((tie) => new Set(slotsAtCapacity(tie, flowMw[tie.id]))) : [],
    };
  });
}

/** Depth first, so that neighbours sit side by side and few borders cross. */
function ringOrder(regions, borders) {
  const order = new Set();
  const visit = (region) => {
    if (order.has(region)) return;
    order.add(region);
    for (const { from, to } of borders) if (from === region || to === region) [from, to].forEach(visit);
  };
  regions.forEach(visit);
  return [...order];
}

/** Each border's label goes to the spot nearest its middle that no other label has taken. */
function labelPlaces(borders, places) {
  const taken = new Map();
  const isFree = (spot) =>
    [...taken.values()].every(
      ({ x, y }) => Math.abs(x - spot.x) > LABEL.width + 4 || Math.abs(y - spot.y) > LABEL.height + 4,
    );
  for (const border of borders) {
    const [from, to] = [places.get(border.from), places.get(border.to)];
    const spots = [0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73].map((along) => ({
      x: from.x + along * (to.x - from.x),
      y: from.y + along * (to.y - from.y),
    }));
    taken.set(border, spots.find(isFree) ?? spots[0]);
  }
  return taken;
}

/** `regions` are {id, name, colour, netMw, price, isAbsent}. */
function flowDiagram(slots, regions, borders) {
  const order = ringOrder(
    regions.map((region) => region.id),
    borders,
  );
  const count = order.length;
  const growth = Math.max(1, count / 5);
  const [across, down] = [250 * growth, (count > 4 ? 200 : 165) * growth];
  const places = new Map(
    order.map((id, index) => {
      const angle = (2 * Math.PI * index) / count + (count === 2 ? Math.PI : -Math.PI / 2);
      return [id, { x: across * Math.cos(angle), y: down * Math.sin(angle) }];
    }),
  );
  const labels = labelPlaces(borders, places);
  const heights = [...places.values()].map((place) => place.y);
  const [left, top] = [-across - NODE.width / 2 - 6, least(heights) - NODE.height / 2 - 14];
  const viewBox = [left, top, -2 * left, most(heights) + NODE.height / 2 + 14 - top].join(" ");
  const widestMw = most([LEAST_SCALE_MW, ...borders.flatMap((border) => border.netMw ?? []).map(Math.abs)]);

  function arrow(border, slot) {
    const mw = border.netMw?.[slot];
    const [from, to] = [places.get(border.from), places.get(border.to)];
    const [tail, head] = mw < 0 ? [to, from] : [from, to];
    const [dx, dy] = [head.x - tail.x, head.y - tail.y];
    const length = Math.hypot(dx, dy);
    const inNode =
      length * Math.min((NODE.width / 2 + 8) / Math.abs(dx), (NODE.height / 2 + 8) / Math.abs(dy));
    const isIdle = !(Math.abs(mw) >= 0.5);
    const width = isIdle ? 1.5 : 2 + (10 * Math.abs(mw)) / widestMw;
    const [tip, barb] = [length - inNode, isIdle ? 0 : 9 + width];
    const full = border.full.filter((each) => each.has(slot)).length;
    const line = svg(
      "g",
      {
        class: `flow${isIdle ? " idle" : ""}${full ? " full" : ""}`,
        transform: `translate(${tail.x} ${tail.y}) rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`,
      },
      svg("path", { d: `M${inNode},0H${tip - barb + 1}`, "stroke-width": width }),
      svg("polygon", { points: `${tip},0 ${tip - barb},${0.62 * barb} ${tip - barb},${-0.62 * barb}` }),
    );
    const { x, y } = labels.get(border);
    const ends = mw < 0 ? [border.to, border.from] : [border.from, border.to];
    const label = svg(
      "g",
      { class: "label", transform: `translate(${x} ${y})` },
      svg("title", null, `${ends.join(" → ")}: ${border.ties.map((tie) => tie.id).join(", ")}`),
      svg("rect", { ...centred(LABEL), rx: 7 }),
      svg("text", { class: "strong", y: -2 }, mw == null ? "–" : `${number(Math.abs(mw))} MW`),
      svg(
        "text",
        { class: "quiet", y: 12 },
        plural(border.ties.length, "tie") + (full ? `, ${full} full` : ""),
      ),
    );
    return { line, label };
  }

  function node(region, slot) {
    const { x, y } = places.get(region.id);
    const mw = region.netMw?.[slot];
    const trade =
      Math.abs(mw) < 0.5 ? "no net export" : `${mw > 0 ? "exports" : "imports"} ${number(Math.abs(mw))} MW`;
    const price = region.isAbsent
      ? "absent"
      : region.price && `${number(region.price.values[slot], 2)} per MWh`;
    const lines = [mw != null && trade, price].filter(Boolean);
    const firstY = 5 - 7.5 * lines.length;
    return svg(
      "g",
      {
        class: region.isAbsent ? "node absent" : "node",
        transform: `translate(${x} ${y})`,
        style: { color: region.colour },
      },
      svg("title", null, region.id),
      svg("rect", { ...centred(NODE), rx: 10 }),
      svg("text", { class: "strong", y: firstY }, shortened(region.name, 15)),
      lines.map((text, row) => svg("text", { class: "quiet", y: firstY + 15 * (row + 1) }, text)),
    );
  }

  return slots.live(
    svg("svg", { class: "diagram", viewBox, role: "img", "aria-label": "Flows between regions" }),
    (slot) => {
      const arrows = borders.map((border) => arrow(border, slot));
      return [
        arrows.map((a) => a.line),
        arrows.map((a) => a.label),
        regions.map((region) => node(region, slot)),
      ];
    },
  );
}
