// The offline report.

const data = parse(document.getElementById("data").textContent);
const { made, interconnection, result, files, inside, warnings } = data;
const extent = `${plural(interconnection.regions.length, "region")}, ${plural(interconnection.ties.length, "tie")}`;

put(
  document.querySelector("main"),
  h(
    "header",
    { class: "top" },
    h(
      "div",
      null,
      h("h1", null, document.title, outcomeBadge(result.status)),
      h("p", { class: "hint" }, `${extent}. From ${new Slots(interconnection.horizon).span}.`),
    ),
    downloadButtons(Object.keys(files), (name) => save(name, files[name])),
  ),
  warnings.map((text) => notice("warn", text)),
  roundView(interconnection, result, (slots, regions) => insideView(slots, regions, inside)),
  h(
    "footer",
    { class: "hint" },
    `Made by ${made}. Costs and prices are in the currency of the regions' cost curves.`,
  ),
);
