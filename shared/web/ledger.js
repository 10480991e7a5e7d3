// The ledger of the days shown, the invoices, and at a region its own benefit.

const ENTRY_GROUPS = {
  Energy: ["energy", "wheeling", "remainder"],
  Rent: ["rent"],
  Adjustments: ["adjustment"],
  "Bought back, help": ["buy-back", "help", "emergency"],
  Refunds: ["refund", "rent-refund", "adjustment-refund"],
  Manual: ["manual"],
  Deviations: ["deviation"],
};
const INVOICES_SHOWN = 12;

const inCurrency = (currency) => (currency ? `, in ${currency}` : "");
const amountOf = (totals) => signed(sum(totals.map((each) => each.amount_cents)) / 100, 2);

function settlementCard({ totals, rounds, unsettled, currency }, download) {
  const rows = Object.entries(totals).map(([region, own]) => [
    region,
    signed(own.payment_cents / 100, 2),
    own.cost_change_cents === null ? "" : signed(own.cost_change_cents / 100, 2),
    h("strong", null, own.gain_cents === null ? "" : number(own.gain_cents / 100, 2)),
  ]);
  return (
    rows.length > 0 &&
    card(
      "Settlement",
      `Over these days, from ${plural(rounds.length, "round")}${inCurrency(currency)}. ` +
        "A gain is given only where each slot was settled once: those of different forecasts have no sum.",
      table(["Region", "Receives#", "Cost change#", "Gain#"], rows),
      unsettled.length > 0 && notice("warn", `Without statements, and not counted: ${unsettled.join(", ")}`),
      downloadButtons(["settlement.csv"], download),
    )
  );
}

function ledgerCard(totals, download) {
  if (!totals.length) return card("Ledger", "Nothing is booked for these days.");
  const currencies = [...new Set(totals.map((each) => each.currency).filter(Boolean))];
  const groups = Object.entries(ENTRY_GROUPS).filter(([, kinds]) => totals.some((t) => kinds.includes(t.kind)));
  const rows = [...new Set(totals.map((each) => each.region))].flatMap((region) =>
    (currencies.length > 1 ? [null, ...currencies] : [undefined]).flatMap((currency) => {
      const own = totals.filter((t) => t.region === region && (currency === undefined || t.currency === currency));
      const cells = [
        currency ? `${region}, ${currency}` : region,
        signed(sum(own.map((each) => each.mwh)), 1),
        ...groups.map(([, kinds]) => amountOf(own.filter((each) => kinds.includes(each.kind)))),
        h("strong", null, amountOf(own)),
      ];
      return own.length ? [cells] : [];
    }),
  );
  return card(
    "Ledger",
    `What each region receives for these days${inCurrency(currencies.join(" and "))}. Below zero, it pays.`,
    table(["Region", "MWh exported#", ...groups.map(([name]) => `${name}#`), "Receives#"], rows),
    downloadButtons(["ledger.csv"], download),
  );
}

function benefitCard({ total, slots, unknown, currency }, download) {
  if (!slots.length) return null;
  const cents = (name) => total[`${name}_cents`] / 100;
  return card(
    "Benefit",
    `Of these days${inCurrency(currency)}. It is an estimate, and no other party sees it.`,
    table(
      ["Receives#", "Cost#", "Cost with no trade#", "Benefit#"],
      [
        [
          signed(cents("payment"), 2),
          number(cents("cost"), 2),
          number(cents("cost_alone"), 2),
          h("strong", null, signed(cents("benefit"), 2)),
        ],
      ],
    ),
    unknown.length > 0 &&
      notice("warn", `Not counted: ${plural(unknown.length, "slot")} with no dispatch from the region's data.`),
    downloadButtons(["benefit.csv"], download),
  );
}

function shadowCard({ totals, currency }) {
  const rows = Object.entries(totals).map(([region, own]) => [
    region,
    ...[own.payment_cents, own.gain_cents].map((cents) => signed(cents / 100, 2)),
  ]);
  const hint = `What rounds in shadow mode would have done on these days${inCurrency(currency)}. None of it is owed.`;
  return rows.length > 0 && card("In shadow", hint, table(["Region", "Would receive#", "Would gain#"], rows));
}

function invoicesCard(invoices, session) {
  if (!invoices.length) return null;
  const row = ({ region, period, total_cents: cents, currency, countersigned }) => {
    const dates = [Date.parse(period.start), Date.parse(period.end) - 1].map((ms) => localZone.read(ms).date);
    const download = (name) =>
      session.download(
        `invoices/${period.number}/${name}?${new URLSearchParams({ region })}`,
        name.replace(".", `-${period.number}-${region}.`),
      );
    return [
      period.number,
      dates.join(" to "),
      region,
      `${signed(cents / 100, 2)} ${currency ?? ""}`,
      countersigned ? badge("Countersigned", "good") : badge("Not countersigned", "warn"),
      downloadButtons(["invoice.html", "invoice.csv"], download),
    ];
  };
  const headings = ["Period", "Days", "Region", "Receives#", "", ""];
  return card(
    "Invoices",
    "Of the closed periods. A later correction goes into the next.",
    firstOf(invoices, INVOICES_SHOWN, "invoice", (some) => table(headings, some.map(row))),
  );
}

/** The money of the days that are picked. */
class MoneyView {
  #panels = range(5).map(() => new Panel());
  #benefitAsked = false;

  constructor(session, days, region) {
    Object.assign(this, { session, days, region });
    this.content = [days.element, this.#panels.map((panel) => panel.element)];
  }

  async refresh() {
    const [[ledger, , settled, invoices, shadow], query] = [this.#panels, this.days.refresh()];
    const download = (name) => this.session.download(`${name}?${query}`, name);
    const routes = [`ledger/totals?${query}`, `settlement?${query}`, "invoices", `shadow?${query}`];
    const [totals, settlement, closed, unpaid] = await Promise.all(routes.map((route) => ask(route)));
    if (query !== this.days.query) return; // other days have been asked for since
    await ledger.show([totals, query], () => ledgerCard(totals, download));
    await settled.show(settlement, () => settlementCard(settlement, download));
    await invoices.show([closed, localZone.name], () => invoicesCard(closed, this.session));
    await shadow.show(unpaid.totals, () => shadowCard(unpaid));
    if (this.region) this.#showBenefit(query, download);
  }

  /** It may take a dispatch, for which the rest of the page does not wait. */
  async #showBenefit(query, download) {
    if (this.#benefitAsked) return;
    this.#benefitAsked = true;
    const panel = this.#panels[1];
    try {
      const found = await ask(`benefit?${query}`);
      await panel.show([found.total, found.unknown, `${query}`], () => benefitCard(found, download));
    } catch (error) {
      await panel.show(explained(error), (fault) => card("Benefit", null, notice("warn", fault)));
    } finally {
      this.#benefitAsked = false;
    }
  }
}
