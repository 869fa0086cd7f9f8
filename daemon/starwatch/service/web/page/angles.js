// The configured angles, and the units that have turned.

import { ADVICE } from "./advice.js";
import { byId, html, setAttribute, setList, setText } from "./dom.js";
import { inNaturalOrder } from "./order.js";
import { bound, count, degrees, flagName, visible } from "./words.js";

const name = (text) => html("bdi", { title: visible(text) }, visible(text));

const angleCard = ([title, a, b]) =>
  html("li", {},
    html("div", {}, name(title), html("small", {}, name(a), " to ", name(b))),
    html("div", {}, html("output"), html("span")));

function drawAngles(angles) {
  const titles = inNaturalOrder(Object.keys(angles));
  const list = byId("angle-list");
  byId("angles").hidden = titles.length === 0;
  setList(list, titles.map((title) => [title, angles[title].a, angles[title].b]), angleCard);
  titles.forEach((title, k) => {
    const { angle_deg, accuracy_deg, flags } = angles[title];
    const [value, note] = list.children[k].lastChild.children;
    setText(value, degrees(angle_deg, 2));
    setText(note, flags.length ? flags.map(flagName).join(", ") : bound(accuracy_deg));
    setAttribute(note, "class", flags.length ? "badge" : "");
    setAttribute(note, "data-tone", flags.length ? "warn" : "");
    setAttribute(note, "title", flags.map((flag) => ADVICE[flag]).join(" ") || "95% bound");
  });
}

function eventRow({ t, sensor, angle_deg, tilt_deg, heading_deg }) {
  const heading = heading_deg === null ? "heading not known" : `heading ${degrees(heading_deg)}`;
  return html("li", { "data-unit": sensor },
    html("span", {}, "Unit ", name(sensor)),
    html("strong", {}, degrees(angle_deg)),
    html("small", {}, `tilt ${degrees(tilt_deg)}, ${heading}`),
    html("time", {}, new Date(1000 * t).toLocaleString()));
}

function drawEvents({ total, newest }, turnDeg) {
  byId("events").hidden = !turnDeg && total === 0;
  const shown = total > newest.length ? `the last ${newest.length} of ${count(total)}` : count(total);
  const over = turnDeg ? `Over ${turnDeg}°, since` : "Since";
  setText(byId("events-caption"), `${over} the daemon started: ${total ? shown : "none"}`);
  setList(byId("event-list"), newest, eventRow);
}

export function drawAnglesAndEvents({ snapshot, events, info }) {
  drawAngles(snapshot?.angles ?? {});
  drawEvents(events, info?.turn_deg);
}
