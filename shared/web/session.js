// Signing in, calling the service's routes, and keeping a page up to date.

const TOKEN_KEY = "tieline-token"; // in sessionStorage: it ends with the tab, and no other site's request carries it
const ROUNDS_LISTED = 30;
const BUSY_MS = 700;
const IDLE_MS = 4000;
const SUCCESS_MS = 30_000; // for which it is shown. A refusal stays

class Refused extends Error {
  constructor(status, faults) {
    super(faults.join("; "));
    this.status = status;
  }
}

/** Routes are relative, so that the page also works behind a proxy that adds a prefix. */
async function call(route, body, method = body ? "POST" : "GET") {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`v1/${route}`, {
    method,
    body: body && JSON.stringify(body),
    headers: {
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(body && { "Content-Type": "application/json" }),
    },
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refused(response.status, problem.faults ?? [`HTTP status ${response.status}`]);
}

const ask = async (route, body) => parse(await (await call(route, body)).text());

/** Status 409 says that there is none, and why. */
const askIfAny = (route) =>
  ask(route).then(
    (found) => ({ found }),
    (error) => (error.status === 409 ? { why: error.message } : Promise.reject(error)),
  );

const isUnauthorised = (error) => error.status === 401 || error.status === 403;
const explained = (error) => (error instanceof TypeError ? "The service does not answer." : error.message);

/** A part of a page that is redrawn only when its data changes, so that focus and the picked slot stay. */
class Panel {
  #shown;

  constructor(kind = "") {
    this.element = h("div", { class: `panel ${kind}`.trim() });
  }

  async show(data, draw) {
    const key = JSON.stringify(data);
    if (key === this.#shown) return;
    this.#shown = key;
    this.element.setAttribute("aria-busy", "true");
    try {
      const children = await draw(data);
      if (key === this.#shown) put(this.element, children).removeAttribute("aria-busy");
    } catch (error) {
      if (key === this.#shown) this.#shown = undefined; // so that it is tried again
      throw error;
    }
  }
}

class Session {
  #main = document.querySelector("main");
  #trouble = h("div", { role: "alert" }); // of the last refresh
  #refusal = h("div", { role: "alert" }); // of the last thing that the operator asked for
  #timer;
  #turn = 0;

  /** `open(party)` gives {title, header, content, refresh}. `refresh` says whether work is under way. */
  async start(open) {
    let party;
    try {
      party = await ask("party");
    } catch (error) {
      const isFirstVisit = isUnauthorised(error) && !sessionStorage.getItem(TOKEN_KEY);
      const fault = isUnauthorised(error)
        ? "This is not the operator's token of this service."
        : explained(error);
      return this.#signIn(!isFirstVisit && fault, open);
    }
    this.page = open(party);
    document.title = `${this.page.title} · tieline`;
    const signOut = () => {
      sessionStorage.removeItem(TOKEN_KEY);
      location.reload();
    };
    const keys = party.fingerprint ? `fingerprint ${party.fingerprint}` : "running without TLS or tokens";
    const about = h("p", { class: "hint about", title: keys }, `tieline ${party.version}, ${keys}`);
    const leave = party.fingerprint && h("button", { onclick: signOut }, "Sign out");
    const header = h(
      "header",
      { class: "top masthead" },
      h("div", null, h("h1", null, this.page.title), about),
      this.page.header,
      leave,
    );
    put(this.#main, header, this.#trouble, this.#refusal, this.page.content);
    this.refresh();
  }

  async refresh() {
    const turn = ++this.#turn;
    clearTimeout(this.#timer);
    let isBusy = false;
    try {
      isBusy = await this.page.refresh();
      put(this.#trouble);
    } catch (error) {
      if (isUnauthorised(error)) return location.reload(); // the token was replaced
      put(
        this.#trouble,
        notice("bad", `${explained(error)} What is shown may be out of date. Trying again…`),
      );
    }
    if (turn === this.#turn) this.#timer = setTimeout(() => this.refresh(), isBusy ? BUSY_MS : IDLE_MS);
  }

  /** Takes away what was said of the operator's last action. */
  forget() {
    put(this.#refusal);
  }

  /** Does what the operator asked for, and says why if it fails. `done(answer)` words a success. */
  async act(action, done) {
    this.forget();
    try {
      const answer = await action();
      if (done) {
        const said = notice("good", done(answer));
        put(this.#refusal, said).scrollIntoView({ block: "nearest" });
        setTimeout(() => said.remove(), SUCCESS_MS);
      }
    } catch (error) {
      put(this.#refusal, notice("bad", explained(error))).scrollIntoView({ block: "center" });
    }
    await this.refresh();
  }

  download(route, name) {
    return this.act(async () => save(name, await (await call(route)).blob()));
  }

  #signIn(fault, open) {
    sessionStorage.removeItem(TOKEN_KEY);
    const field = h("input", {
      type: "password",
      required: true,
      pattern: "\\s*[!-~]+\\s*",
      autocomplete: "current-password",
    });
    const onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(TOKEN_KEY, field.value.trim());
      this.start(open);
    };
    const user = h("input", { hidden: true, autocomplete: "username", value: "operator" }); // for password managers
    const form = h(
      "form",
      { onsubmit },
      user,
      h("label", null, "Operator token", field),
      h("button", { class: "primary" }, "Sign in"),
    );
    const hint = "The token is in keys/operator.token, in this party's folder.";
    put(
      this.#main,
      h("div", { class: "sign-in" }, card(document.title, hint, form, fault && notice("bad", fault))),
    );
    field.focus();
  }
}
