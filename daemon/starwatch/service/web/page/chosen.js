// The chosen unit: a large view, its reasons and advice, its last minute, and its angle to another unit.

import { Body } from "./body.js";
import { VIEWPOINTS } from "./camera.js";
import { drawTimeline, Strip } from "./charts.js";
import { byId, html, setAttribute, setBadge, setNotices, setTerms, setText } from "./dom.js";
import { angleBetween, axesOf, eulerOf, vectorAngle } from "./rotation.js";
import { bound, degrees, fixed, significant, TONES, unitNotices, visible } from "./words.js";

const ANGLE = { format: (value) => degrees(value, 2), leastSpan: () => 1 };
const CHARTS = [
  ["Roll", { ...ANGLE, circular: true }, ({ q }) => q && eulerOf(q).roll],
  ["Pitch", ANGLE, ({ q }) => q && eulerOf(q).pitch],
  ["Yaw", { ...ANGLE, circular: true }, ({ q }) => q && eulerOf(q).yaw],
  ["Field strength", { format: significant, leastSpan: (middle) => 0.02 * middle || 1 }, ({ field }) => field?.strength],
  ["Field dip", ANGLE, ({ field }) => field?.dip_deg],
];

function drawFigures({ q, accuracy_deg, noise_deg, window_s }) {
  setTerms(byId("quaternion"), [..."wxyz"].map((part) => [part, fixed(q?.[part], 4)]));
  setTerms(byId("bounds"), [
    ["Tilt", bound(accuracy_deg?.tilt)],
    ["Heading", bound(accuracy_deg?.heading)],
    ["Noise", degrees(noise_deg, 3)],
    ["Window", fixed(window_s, 1, " s")],
  ]);
}

function viewpointButtons(camera) {
  const buttons = [...byId("viewpoints").children];
  for (const button of buttons) button.onclick = () => camera.moveTo(...VIEWPOINTS[button.dataset.viewpoint]);
  return () => {
    for (const button of buttons) {
      setAttribute(button, "aria-pressed", VIEWPOINTS[button.dataset.viewpoint].join(" ") === camera.key);
    }
  };
}

function pairPanel(network, redraw) {
  const select = byId("partner");
  const strip = new Strip("Angle", ANGLE);
  let listed = null;
  byId("pair-strip").append(strip.element);
  select.onchange = () => {
    network.choose("pair", select.value);
    redraw();
  };
  return (past, now) => {
    const { partner, chosen, ids } = network;
    byId("pair").hidden = byId("pair-strip").hidden = partner === undefined;
    if (partner === undefined) return;
    if (listed?.ids !== ids || listed.chosen !== chosen) {
      select.replaceChildren(...ids.filter((id) => id !== chosen).map((id) => html("option", { value: id }, visible(id))));
      listed = { ids, chosen };
    }
    if (select.value !== partner) select.value = partner;
    const angle = (a, b) => a.q && b.q && angleBetween(a.q, b.q);
    const [a, b] = [network.estimate(chosen), network.estimate(partner)];
    strip.draw(angle(a, b), past, network.history.of(partner).map((entry, k) => angle(past[k], entry)), now);
    const between = (name, k) => `${name}–${name} ${degrees(vectorAngle(axesOf(a.q)[k], axesOf(b.q)[k]))}`;
    setText(byId("pair-axes"), a.q && b.q ? [..."xyz"].map(between).join("   ") : "");
  };
}

export function chosenPanel(network, camera, redraw) {
  const body = new Body(true);
  const charts = CHARTS.map(([label, options, read]) => ({ strip: new Strip(label, options), read }));
  const drawViewpoints = viewpointButtons(camera);
  const drawPair = pairPanel(network, redraw);
  byId("stage").prepend(body.element);
  byId("strips").append(...charts.map(({ strip }) => strip.element));
  camera.orbitByDragging(byId("stage"));
  camera.orbitByKeys(byId("stage"));

  return (now) => {
    const id = network.chosen;
    byId("chosen").hidden = id === undefined;
    if (id === undefined) return;
    const estimate = network.estimate(id);
    const past = network.history.of(id);
    setText(byId("chosen-name"), visible(id));
    setBadge(byId("chosen-state"), estimate.state, TONES[estimate.state]);
    setNotices(byId("advice"), unitNotices(estimate));
    body.draw(estimate, network.snapshot.frame, camera);
    drawFigures(estimate);
    drawViewpoints();
    drawTimeline(byId("timeline").lastChild, past, now);
    for (const { strip, read } of charts) strip.draw(read(estimate), past, past.map(read), now);
    drawPair(past, now);
  };
}
