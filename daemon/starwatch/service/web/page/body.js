// One unit as a solid with labelled axes, against the world's axes and horizon, in parallel projection.

import { svg } from "./dom.js";
import { axesOf, DEGREES, dot } from "./rotation.js";

const HALF_SIZE = [37, 26, 11];
const AXIS_LENGTH = 63;
const HORIZON_RADIUS = 80;
const WORLD_LABEL_RADIUS = 92;
const LIGHT = [-0.35, 0.75, 0.56];
const WORLD_AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const WORLD_NAMES = { enu: ["E", "N", "Up"], reference: ["X", "Y", "Z"] };
const CORNERS = [[1, 1], [1, -1], [-1, -1], [-1, 1]];
// Printed on the +z face, pointing along +x.
const ARROW = [[30, 0], [17, 9], [20, 0], [17, -9]];

const scaled = (vector, factor) => vector.map((value) => value * factor);
const combined = (axes, weights) => [0, 1, 2].map((k) => dot(weights, axes.map((axis) => axis[k])));
// SVG's y grows downwards.
const point = ([right, up]) => `${right.toFixed(1)} ${(-up).toFixed(1)}`;
const outline = (points) => points.map(point).join(" ");
const line = (from, to) => `M${point(from)}L${point(to)}`;
const at = (place) => ({ transform: `translate(${point(place)})` });

function horizon(camera, detailed) {
  const rim = (degrees, radius = HORIZON_RADIUS) =>
    camera.see([radius * Math.cos(degrees / DEGREES), radius * Math.sin(degrees / DEGREES), 0]);
  const angles = Array.from({ length: 72 }, (_, k) => k * 5);
  const ring = outline(angles.map((angle) => rim(angle)));
  const ticks = angles.filter((angle) => angle % (detailed ? 15 : 90) === 0)
    .map((angle) => line(rim(angle), rim(angle, HORIZON_RADIUS - (angle % 90 ? 3 : 8))));
  return [svg("polygon", { class: "horizon", points: ring }), svg("path", { class: "guide", d: `M${ring}Z${ticks.join("")}` })];
}

function worldAxis(direction, name) {
  const label = scaled(direction, WORLD_LABEL_RADIUS);
  const endOn = Math.hypot(direction[0], direction[1]) < 0.2;
  const parts = [svg("path", { d: line([0, 0], scaled(direction, HORIZON_RADIUS)) }), svg("text", at(label), name)];
  return svg("g", { class: "world", "data-axis": name }, ...(endOn ? [] : parts));
}

function face(axes, k, sign) {
  const corners = CORNERS.map(([u, v]) => {
    const signs = [];
    [signs[k], signs[(k + 1) % 3], signs[(k + 2) % 3]] = [sign, u, v];
    return combined(axes, signs.map((value, j) => value * HALF_SIZE[j]));
  });
  const isTop = k === 2 && sign > 0;
  const lightness = (isTop ? 78 : 52) + 15 * sign * dot(axes[k], LIGHT);
  return svg("polygon", { class: "face", points: outline(corners), fill: `hsl(215 20% ${lightness.toFixed(0)}%)` });
}

function solid(axes) {
  const faces = axes.map((axis, k) => face(axes, k, axis[2] > 0 ? 1 : -1));
  const arrow = ARROW.map(([x, y]) => combined(axes, [x, y, HALF_SIZE[2]]));
  if (axes[2][2] > 0) faces.push(svg("polygon", { class: "arrow", points: outline(arrow) }));
  return svg("g", { class: "solid" }, ...faces);
}

function unitAxis(direction, k) {
  const tip = scaled(direction, AXIS_LENGTH);
  return svg("g", { class: "axis", "data-axis": "xyz"[k] },
    svg("path", { d: line(scaled(direction, HALF_SIZE[k]), tip) }),
    svg("g", at(tip), svg("circle", { r: 9 }), svg("text", {}, "xyz"[k])));
}

/** The solid and its axes, farthest first. An axis is in front exactly when the face it leaves is seen. */
function unit(axes) {
  const layers = axes.map((axis, k) => ({ depth: axis[2], node: unitAxis(axis, k) }));
  layers.push({ depth: 0, node: solid(axes) });
  return layers.sort((a, b) => a.depth - b.depth).map(({ node }) => node);
}

export class Body {
  #detailed;
  #drawn = "";

  constructor(detailed) {
    this.#detailed = detailed;
    this.element = svg("svg", { class: "body", viewBox: "-100 -100 200 200", "aria-hidden": true });
  }

  draw({ q, state }, frame, camera) {
    // A still unit's last digits change all the time, and move no pixel.
    const pose = q ? [q.w, q.x, q.y, q.z].map((value) => Math.round(value * 1000)) : null;
    const key = `${pose} ${state} ${frame} ${camera.key}`;
    if (key === this.#drawn) return;
    this.#drawn = key;
    this.element.classList.toggle("stale", state === "offline");
    this.element.replaceChildren(
      ...horizon(camera, this.#detailed),
      ...WORLD_AXES.map((axis, k) => worldAxis(camera.see(axis), WORLD_NAMES[frame][k])),
      ...(q ? unit(axesOf(q).map((axis) => camera.see(axis))) : [svg("text", { class: "absent", y: 56 }, "no attitude")]),
    );
  }
}
