// Joins the connection to the panels.

import { drawAnglesAndEvents } from "./angles.js";
import { Camera } from "./camera.js";
import { chosenPanel } from "./chosen.js";
import { connect } from "./connection.js";
import { byId, setBadge, setText } from "./dom.js";
import { drawHealth } from "./health.js";
import { Network } from "./network.js";
import { readingsPanel } from "./readings.js";
import { unitsPanel } from "./units.js";

let drawPending = false;
let lastHeard = null;

const network = new Network();
const camera = new Camera(redraw);
const drawUnits = unitsPanel(network, camera, redraw);
const drawReadings = readingsPanel(network, redraw);
const drawChosen = chosenPanel(network, camera, redraw);

function draw() {
  drawPending = false;
  const listing = network.listing();
  drawUnits(listing);
  drawReadings(listing);
  drawChosen(performance.now());
  drawAnglesAndEvents(network);
  drawHealth(network);
}

/** Draw once before the next paint, which a hidden tab never reaches. */
function redraw() {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
}

function showConnection(live) {
  setBadge(byId("connection"), live ? "Live" : "Disconnected", live ? "good" : "bad");
  document.title = live ? "Starwatch" : "Disconnected · Starwatch";
  document.body.classList.toggle("gone", !live);
  byId("gone").hidden = live;
}

function onFrame(frame) {
  lastHeard = new Date();
  network.receive(frame, performance.now());
  showConnection(true);
  redraw();
}

function onGone() {
  network.history.interrupt();
  setText(byId("gone-since"), lastHeard ? `What you see is from ${lastHeard.toLocaleString()}.` : "");
  showConnection(false);
}

function onClick({ target, shiftKey }) {
  const element = target.closest("[data-unit]");
  if (!element) return;
  network.choose(shiftKey ? "pair" : "unit", element.dataset.unit);
  if (matchMedia("(max-width: 900px)").matches) byId("chosen").scrollIntoView({ block: "nearest" });
  redraw();
}

document.addEventListener("click", onClick);
connect({ wanted: () => network.history.wanted, onFrame, onGone });
