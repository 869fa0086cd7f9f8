// How values read on the page.

import { ADVICE, HARMLESS, RULES } from "./advice.js";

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

export const flagNotice = (flag) => ({
  tone: HARMLESS.has(flag) ? "idle" : "warn",
  title: flagName(flag),
  text: ADVICE[flag] ?? "",
});

const LONG_TIMES = [[86400, "days"], [3600, "h"], [60, "min"]];

function withUnit(number, ruleUnit, digits) {
  const long = ruleUnit === "s" && LONG_TIMES.find(([span]) => number >= 2 * span);
  const [size, unit] = long ? [number / long[0], long[1]] : ruleUnit === "share" ? [100 * number, "%"] : [number, ruleUnit];
  const rounded = size >= 10 ** digits ? Math.round(size) : Number(size.toPrecision(digits));
  return `${rounded}${"%°".includes(unit[0]) ? "" : " "}${unit}`;
}

/** An entry of `why` in words, as `sentence` in reasons.py gives it. */
export function sentence({ rule: name, value, limit }) {
  const rule = RULES.get(name);
  if (rule && !rule.unit) return rule.words;
  const placesLimit = rule?.words.includes("{limit}");
  if (!rule || value === null || (limit === null && placesLimit)) return flagName(visible(name.slice(0, 60)));
  const spelt = (digits) => [value, limit].map((number) => withUnit(Math.abs(number), rule.unit, digits));
  const [size, bound] = [2, 3].map(spelt).find(([a, b]) => a !== b) ?? spelt(4);
  const words = rule.words.replace(/\{value(?::(\w+)\/(\w+))?\}/, (_, more, less) =>
    (more ? `${size} ${value > 0 ? more : less}` : size));
  return limit === null || placesLimit ? words.replace("{limit}", bound) : `${words}; the limit is ${bound}`;
}

const capitalised = (text) => `${text[0]?.toUpperCase() ?? ""}${text.slice(1)}.`;

/** Why a unit is not still, or "". */
export const decisiveReason = ({ state, why }) => (state !== "still" && why?.length ? sentence(why[0]) : "");

/** The reason for a unit's state, and then its flags, each with what was measured. */
export function unitNotices(estimate) {
  const { state, flags, why = [] } = estimate;
  const decisive = decisiveReason(estimate);
  const others = why.slice(decisive ? 1 : 0);
  const notices = flags.map((flag) => {
    const measured = others.find(({ rule }) => RULES.get(rule)?.flag === flag && RULES.get(rule).unit);
    const notice = flagNotice(flag);
    return measured ? { ...notice, text: `${capitalised(sentence(measured))} ${notice.text}` } : notice;
  });
  if (!decisive) return notices;
  const rule = RULES.get(why[0].rule);
  // A flag's notice gives its own cure, and motion needs none.
  const cure = rule && state !== "moving" && !ADVICE[rule.flag]?.endsWith(rule.cure) ? ` ${rule.cure}` : "";
  return [{ tone: TONES[state], title: "why", text: capitalised(decisive) + cure }, ...notices];
}
