// The table of figures, a row for each listed unit.

import { byId, html, setAttribute, setBadge, setText } from "./dom.js";
import { Roster } from "./roster.js";
import { eulerOf } from "./rotation.js";
import { bound, count, decisiveReason, degrees, fixed, flagName, TONES, visible } from "./words.js";

function notes({ estimate, isReference }) {
  const marks = [...(isReference ? ["reference"] : []), ...estimate.flags.map(flagName)].join(", ");
  return [marks, decisiveReason(estimate)].filter(Boolean).join(" · ");
}

const COLUMNS = {
  Roll: ({ euler }) => degrees(euler?.roll),
  Pitch: ({ euler }) => degrees(euler?.pitch),
  Yaw: ({ euler }) => degrees(euler?.yaw),
  Tilt: ({ estimate }) => bound(estimate.accuracy_deg?.tilt),
  Heading: ({ estimate }) => bound(estimate.accuracy_deg?.heading),
  Rate: ({ link }) => fixed(link.rate_hz, link.rate_hz < 10 ? 1 : 0, " Hz"),
  Lost: ({ link }) => count(link.lost),
  Battery: ({ link }) => fixed(link.battery_percent, 0, "%"),
  Notes: notes,
};

function row(id) {
  const badge = html("span", { class: "badge" });
  const cells = Object.keys(COLUMNS).map((column) => html("td", { "data-column": column }));
  const name = html("th", { scope: "row", title: visible(id) }, html("bdi", {}, visible(id)));
  const element = html("tr", {}, name, html("td", { "data-column": "State" }, badge), ...cells);
  function update(network) {
    const estimate = network.estimate(id);
    const euler = estimate.q && eulerOf(estimate.q);
    const unit = { estimate, euler, link: network.link(id), isReference: network.isReference(id) };
    setBadge(badge, estimate.state, TONES[estimate.state]);
    setAttribute(element, "aria-current", id === network.chosen);
    Object.values(COLUMNS).forEach((text, k) => setText(cells[k], text(unit)));
    setAttribute(cells.at(-1), "title", cells.at(-1).textContent);
  }
  return { element, update };
}

export function readingsPanel(network, redraw) {
  const find = (selector) => byId("readings").querySelector(selector);
  const rows = new Roster(find("tbody"), find(".scroller"), row, redraw);
  find("thead tr").append(...["Unit", "State", ...Object.keys(COLUMNS)].map((name) => html("th", { scope: "col" }, name)));
  return ({ ids }) => rows.show(ids, network);
}
