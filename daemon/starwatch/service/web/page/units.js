// The wall of bodies, with its filters and pages.

import { Body } from "./body.js";
import { byId, html, setAttribute, setBadge, setText } from "./dom.js";
import { Roster } from "./roster.js";
import { count, STATES, TONES, visible } from "./words.js";

const MANY = 12;

function tile(id, camera) {
  const body = new Body(false);
  const badge = html("span", { class: "badge" });
  const caption = html("span", {}, html("bdi", {}, visible(id)), badge);
  const element = html("button", { class: "tile", title: visible(id) }, caption, body.element);
  function update(network) {
    const estimate = network.estimate(id);
    setText(badge, estimate.state);
    setAttribute(element, "data-tone", TONES[estimate.state]);
    setAttribute(element, "aria-pressed", id === network.chosen);
    body.draw(estimate, network.snapshot.frame, camera);
  }
  return { element, update };
}

function emptyText(network) {
  if (!network.snapshot) return "Waiting for the first snapshot.";
  return network.ids.length ? "No unit matches." : "No unit has been heard yet. The sources' health is below.";
}

export function unitsPanel(network, camera, redraw) {
  const { filter } = network;
  const tiles = new Roster(byId("tiles"), byId("tiles"), (id) => tile(id, camera), redraw);
  const buttons = STATES.map((state) => html("button", { class: "badge", "data-state": state }));
  const refilter = (change) => {
    Object.assign(filter, { page: 0 }, change);
    redraw();
  };
  byId("states").append(...buttons);
  STATES.forEach((state, k) => (buttons[k].onclick = () => refilter({ state: filter.state === state ? null : state })));
  byId("search").oninput = ({ target }) => refilter({ text: target.value.trim().toLowerCase() });
  byId("previous").onclick = () => refilter({ page: filter.page - 1 });
  byId("next").onclick = () => refilter({ page: filter.page + 1 });
  camera.orbitByDragging(byId("tiles"));

  return ({ ids, first, total }) => {
    STATES.forEach((state, k) => {
      const number = network.ids.filter((id) => network.estimate(id).state === state).length;
      setBadge(buttons[k], `${count(number)} ${state}`, TONES[state]);
      setAttribute(buttons[k], "aria-pressed", filter.state === state);
      buttons[k].classList.toggle("none", number === 0);
    });
    byId("tiles").classList.toggle("many", network.ids.length > MANY);
    tiles.show(ids, network);
    byId("no-units").hidden = total > 0;
    setText(byId("no-units"), emptyText(network));
    byId("pages").hidden = ids.length === total;
    byId("previous").disabled = first === 0;
    byId("next").disabled = first + ids.length === total;
    setText(byId("range"), `${count(first + 1)} to ${count(first + ids.length)} of ${count(total)}`);
  };
}
