// The views of a service's page. Only the one that is shown asks the service for anything.

const viewOf = (name, view) => ({ name, content: view.content, refresh: () => view.refresh() });

class Tabs {
  #body = h("div", { class: "view", role: "tabpanel" });
  #buttons;
  #shown;
  bar = h("nav", { role: "tablist" });
  content = this.#body;

  /** `views` are {name, content, refresh}. Two may share an element, which then moves. */
  constructor(session, views) {
    this.views = views;
    this.#buttons = views.map(({ name }) => h("button", { role: "tab", onclick: () => this.open(name) }, name));
    put(this.bar, this.#buttons);
    this.#follow();
    this.session = session;
    addEventListener("hashchange", () => this.#follow() && session.refresh());
  }

  /** The address names the view, so that a reload or a bookmark keeps it. */
  open(name) {
    location.hash = name.toLowerCase();
    this.#follow();
    this.session.forget();
    return this.session.refresh();
  }

  /** Says whether the view changed. */
  #follow() {
    const view = this.views.find(({ name }) => `#${name.toLowerCase()}` === location.hash) ?? this.views[0];
    if (view === this.#shown) return false;
    this.#shown = view;
    this.#buttons.forEach((button, index) => {
      if (this.views[index] === view) button.setAttribute("aria-selected", "true");
      else button.removeAttribute("aria-selected");
    });
    document.body.dataset.view = view.name.toLowerCase();
    put(this.#body, view.content).setAttribute("aria-label", view.name);
    return true;
  }

  refresh() {
    return this.#shown.refresh();
  }
}
