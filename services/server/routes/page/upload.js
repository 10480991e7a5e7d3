// The form by which a region's operator uploads tables for the horizon shown. TABLE_KINDS comes from upload.py.

const isSeries = (kind) => TABLE_KINDS[kind].startsWith("Series of");

/** Sent as bytes, so that the service tells the encoding and reads workbooks. */
const asTable = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () =>
      resolve(file.size ? { name: file.name, base64: reader.result.split(",").pop() } : { name: file.name, text: "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read; has it changed? Choose it again.`));
    reader.readAsDataURL(file);
  });

class UploadForm {
  #horizon;
  #target = h("p", { class: "hint" });
  #outcome = h("div", { role: "status" });

  constructor(session) {
    const chooser = () => h("input", { type: "file", multiple: true, accept: ".csv,.tsv,.txt,.xlsx,.xlsm" });
    const kinds = Object.keys(TABLE_KINDS);
    const files = new Map(kinds.filter((kind) => !isSeries(kind)).map((kind) => [kind, chooser()]));
    const quantity = h("select", null, kinds.filter(isSeries).map((kind) => h("option", null, kind)));
    const series = chooser();
    const amend = h("input", { type: "checkbox", checked: true });
    const button = h("button", { class: "primary" }, "Upload");

    const read = (input) => Promise.all([...input.files].map(asTable));
    const send = async () => {
      const horizon = this.#horizon;
      if (![...files.values(), series].some((input) => input.files.length)) throw new Error("Choose a file.");
      const tables = { series: { [quantity.value]: await read(series) } };
      for (const [kind, input] of files) tables[kind] = await read(input);
      const interconnection = await ask(`horizons/${horizon.id}/interconnection`);
      return ask("horizons", { interconnection, tables, amend: amend.checked });
    };
    const onsubmit = async (event) => {
      event.preventDefault();
      button.disabled = true;
      put(this.#outcome);
      try {
        const status = await send();
        form.reset();
        put(this.#outcome, notice("good", `Taken for ${new Slots(status.horizon).span}.`));
      } catch (error) {
        put(this.#outcome, notice("bad", explained(error)));
      }
      button.disabled = false;
      await session.refresh();
    };
    const form = h(
      "form",
      { onsubmit },
      [...files].map(([kind, input]) => h("label", null, TABLE_KINDS[kind], input)),
      h("label", null, "A limit or cost by slot", quantity),
      h("label", null, "Its table", series),
      h("label", null, "Keep what was uploaded before", amend),
      button,
    );
    this.element = h("div", { hidden: true }, card("Upload", null, this.#target, form, this.#outcome));
  }

  /** The form itself is never redrawn, which would drop the chosen files. */
  show(horizon) {
    this.#horizon = horizon;
    this.element.hidden = !horizon;
    if (horizon) put(this.#target, `CSV or xlsx, for the horizon from ${new Slots(horizon.horizon).span}.`);
  }
}
