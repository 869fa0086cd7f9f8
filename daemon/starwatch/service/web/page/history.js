// The last minute of the chosen unit and its partner: what the daemon remembers, then what arrives.

export const SPAN_MS = 60_000;
const STEP_MS = 180;

const same = (a, b) => a.length === b.length && a.every((id, k) => id === b[k]);

export class History {
  #ids = [];
  #moments = [];
  #broken = true;
  #recalled = false;

  /** Keep the past of these units from now on. */
  follow(ids) {
    if (same(ids, this.#ids)) return;
    this.#ids = ids;
    this.#moments = [];
    this.#recalled = false;
  }

  /** The units whose past is still to be asked of the daemon. */
  get wanted() {
    return this.#recalled ? [] : this.#ids;
  }

  /** Take the daemon's memory, and keep our own only where it reaches further back, as after a restart. */
  recall(now, { ids, moments }) {
    if (!same(ids, this.#ids)) return;
    const recalled = moments.map(({ age_s, units }, k) => ({ time: now - 1000 * age_s, units, followsGap: k === 0 }));
    this.#moments = [...this.#moments.filter(({ time }) => time < (recalled[0]?.time ?? now)), ...recalled];
    this.#broken = recalled.length === 0;
    this.#recalled = true;
  }

  add(time, sensors) {
    if (time - this.#moments.at(-1)?.time < STEP_MS) return;
    this.#moments.push({ time, units: this.#ids.map((id) => sensors[id]), followsGap: this.#broken });
    this.#broken = false;
    while (this.#moments.length > 1 && this.#moments[1].time < time - SPAN_MS) this.#moments.shift();
  }

  /** Nothing is known of the time from the last moment to the next. */
  interrupt() {
    this.#broken = true;
    this.#recalled = false;
  }

  /** One unit's past, oldest first, with an entry for every moment. An offline unit has no readings. */
  of(id) {
    const place = this.#ids.indexOf(id);
    return this.#moments.map(({ time, units, followsGap }) => {
      const { state, q, field } = units[place] ?? {};
      return state === "offline" ? { time, followsGap, state } : { time, followsGap, state, q, field };
    });
  }
}
