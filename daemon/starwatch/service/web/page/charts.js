// Strip charts of the last minute.

import { html, setText, svg } from "./dom.js";
import { SPAN_MS } from "./history.js";
import { TONES } from "./words.js";

const MARGIN = 0.16; // puts the extremes level with the figures beside the chart
const WORD_PERCENT = 17; // the room that a state's name needs

const percent = (time, now) => 100 * (1 - (now - time) / SPAN_MS);
const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);

/** Angles without their jumps at ±180°. */
function unwrapped(angles) {
  let last = NaN;
  return angles.map((angle) => {
    if (!Number.isFinite(angle)) return NaN;
    last = Number.isNaN(last) ? angle : last + wrapped(angle - last);
    return last;
  });
}

export class Strip {
  #options;
  #value = html("output", { "aria-live": "off" });
  #trace = svg("path", { class: "trace" });
  #top = html("span");
  #bottom = html("span");

  /** `leastSpan(middle)` keeps noise from filling the chart. `circular` is for angles that wrap. */
  constructor(label, { format, leastSpan, circular = false }) {
    this.#options = { format, leastSpan, circular };
    this.element = html("div", { class: "strip", "data-chart": label },
      html("div", {}, html("small", {}, label), this.#value),
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
        svg("path", { class: "grid", d: "M25 0V100M50 0V100M75 0V100" }), this.#trace),
      html("div", { class: "scale" }, this.#top, this.#bottom));
  }

  /** `readings` has a number, or none, for each entry of `past`. */
  draw(present, past, readings, now) {
    const { format, leastSpan, circular } = this.#options;
    const values = circular ? unwrapped(readings) : readings;
    const known = values.filter(Number.isFinite);
    const [least, most] = [Math.min(...known), Math.max(...known)];
    const middle = (least + most) / 2;
    const span = Math.max(most - least, leastSpan(middle));
    const steps = values.map((value, k) => {
      if (!Number.isFinite(value)) return "";
      const y = 50 - (100 * (1 - 2 * MARGIN) * (value - middle)) / span;
      const place = `${percent(past[k].time, now).toFixed(2)} ${y.toFixed(1)}`;
      return Number.isFinite(values[k - 1]) && !past[k].followsGap ? `L${place}` : `M${place}h0`;
    });
    const mark = (value) => (known.length ? format(circular ? wrapped(value) : value) : "");
    this.#trace.setAttribute("d", steps.join(""));
    setText(this.#value, format(present));
    setText(this.#top, mark(middle + span / 2));
    setText(this.#bottom, mark(middle - span / 2));
  }
}

/** A band of the states that a unit has been in, each named where there is room. */
export function drawTimeline(band, past, now) {
  const spans = [];
  for (const { time, state, followsGap } of past) {
    const place = Math.max(0, percent(time, now));
    const last = followsGap ? undefined : spans.at(-1);
    if (last) last.end = place;
    if (!last || last.state !== state) spans.push({ state, start: place, end: place });
  }
  band.replaceChildren(...spans.filter(({ state }) => state).map(({ state, start, end }) => {
    const word = end - start > WORD_PERCENT ? state : end - start > 3 ? state[0] : "";
    const span = html("span", { "data-tone": TONES[state], title: state }, word);
    Object.assign(span.style, { left: `${start}%`, width: `${end - start}%` });
    return span;
  }));
}
