// What the daemon has said, and what the viewer has chosen of it.

import { History } from "./history.js";
import { inNaturalOrder } from "./order.js";

const PAGE_SIZE = 256;
const NO_EVENTS = { total: 0, newest: [] };

export class Network {
  snapshot = null;
  health = null;
  info = null;
  events = NO_EVENTS;
  /** Every unit, in the order shown. The array is replaced only when the units change. */
  ids = [];
  history = new History();
  filter = { text: "", state: null, page: 0 };
  #known = new Set();
  #links = new Map();
  // The choices live in the address, so that a reload or a bookmark keeps them.
  #choices = new URLSearchParams(location.hash.slice(1));

  receive({ snapshot, health, info, events, past }, time) {
    if (health) {
      this.health = health;
      this.#links = new Map(Object.values(health.sources).flatMap(({ sensors }) => Object.entries(sensors)));
    }
    if (info && info.run !== this.info?.run) this.events = NO_EVENTS;
    this.info = info ?? this.info;
    this.events = events ?? this.events;
    if (past) this.history.recall(time, past);
    if (!snapshot) return;
    this.snapshot = snapshot;
    const ids = Object.keys(snapshot.sensors);
    if (ids.length !== this.ids.length || !ids.every((id) => this.#known.has(id))) {
      this.ids = inNaturalOrder(ids);
      this.#known = new Set(ids);
      this.#follow();
    }
    this.history.add(time, snapshot.sensors);
  }

  /** A unit's entry in the snapshot. */
  estimate(id) {
    return this.snapshot.sensors[id];
  }

  /** A unit's entry in the health message, which may not list it yet. */
  link(id) {
    return this.#links.get(id) ?? {};
  }

  isReference(id) {
    return Object.hasOwn(this.info?.references ?? {}, id);
  }

  get chosen() {
    const id = this.#choices.get("unit");
    return this.#known.has(id) ? id : this.ids[0];
  }

  get partner() {
    const [id, chosen] = [this.#choices.get("pair"), this.chosen];
    return this.#known.has(id) && id !== chosen ? id : this.ids.find((other) => other !== chosen);
  }

  /** `role` is "unit" or "pair". */
  choose(role, id) {
    this.#choices.set(role, id);
    window.history.replaceState(null, "", `#${this.#choices}`);
    this.#follow();
  }

  #follow() {
    this.history.follow([this.chosen, this.partner].filter((id) => id !== undefined));
  }

  /** The page of units that pass the filter. */
  listing() {
    const { text, state } = this.filter;
    const matches = this.ids.filter((id) => id.toLowerCase().includes(text) && (!state || this.estimate(id).state === state));
    this.filter.page = Math.max(0, Math.min(this.filter.page, Math.ceil(matches.length / PAGE_SIZE) - 1));
    const first = this.filter.page * PAGE_SIZE;
    return { ids: matches.slice(first, first + PAGE_SIZE), first, total: matches.length };
  }
}
