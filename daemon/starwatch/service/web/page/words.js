// How values read on the page.

import { ADVICE } from "./advice.js";

export const NONE = "–";
export const STATES = ["still", "moving", "disturbed", "offline"];
export const TONES = { still: "good", moving: "busy", disturbed: "warn", offline: "bad" };

export function fixed(value, decimals, unit = "") {
  if (!Number.isFinite(value)) return NONE;
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−") + unit;
}

/** Half a turn is always +180°, lest noise make its sign flicker. */
export const degrees = (value, decimals = 1) => fixed(value, decimals, "°").replace(/^−(?=180\.0*°)/, "");

export function bound(value) {
  if (!Number.isFinite(value)) return NONE;
  return `±${degrees(value, value < 1 ? 2 : value < 10 ? 1 : 0)}`;
}

/** Four digits, since a magnetometer's unit may be anything from tesla to counts. */
export function significant(value) {
  if (!Number.isFinite(value)) return NONE;
  const size = Math.abs(value);
  if (size > 0 && (size < 1e-3 || size >= 1e6)) return value.toExponential(2);
  return size < 1000 ? value.toPrecision(4) : value.toFixed(0);
}

export const count = (value) => (Number.isFinite(value) ? value.toLocaleString("en") : NONE);

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return NONE;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** An id with its control characters spelt out, so that two ids never look the same for their sake. */
export const visible = (text) =>
  text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

export const flagName = (flag) => flag.replaceAll("_", " ");

const HARMLESS = new Set(["zeroed", "heading_from_links", "tracked", "shaken", "self_calibrated"]);

export const flagNotice = (flag) => ({
  tone: HARMLESS.has(flag) ? "idle" : "warn",
  title: flagName(flag),
  text: ADVICE[flag] ?? "",
});
