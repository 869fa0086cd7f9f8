// The daemon's own condition: the summary, a card for each part, and the faults at the top.

import { byId, html, setList, setNotices, setTerms, setText, term } from "./dom.js";
import { count, duration, fixed, flagNotice, NONE, visible } from "./words.js";

const MAX_NOTICES = 4;
const SOURCE_TONES = { streaming: "good", connecting: "busy", finished: "idle", failed: "bad" };
const FRAMES = { enu: "east, north, up", reference: "reference" };
const NO_BROKER = "The broker has not answered yet. Check that it is running, and [mqtt] in the config.";

const tally = (counts) => Object.entries(counts).map(([name, value]) => [name, count(value)]);

const sourceCard = ([name, { state, fault, bad_frames, reconnects, dropped }]) => ({
  title: visible(name),
  state,
  tone: fault && state !== "failed" ? "warn" : SOURCE_TONES[state],
  figures: tally({ "Bad frames": bad_frames, Reconnects: reconnects, Dropped: dropped }),
  fault,
});

const brokerCard = ({ connected, fault, reconnects, queued, dropped }) => ({
  title: "Broker",
  state: connected ? "connected" : "not connected",
  tone: connected ? (fault ? "warn" : "good") : "bad",
  figures: tally({ Reconnects: reconnects, Queued: queued, Dropped: dropped }),
  fault: fault ?? (connected ? null : NO_BROKER),
});

const solverCard = ({ ticks, skipped, tick_ms, fault }) => ({
  title: "Solver",
  state: "running",
  tone: fault ? "warn" : "good",
  figures: [["A tick", fixed(tick_ms, 1, " ms")], ...tally({ Ticks: ticks, Skipped: skipped })],
  fault,
});

const partCard = (title, state, fault, counts) =>
  ({ title, state: fault ? "fault" : state, tone: fault ? "bad" : "good", figures: tally(counts), fault });

function cards({ sources, mqtt, solver, outbox, recorder, commands, state, config, embedded_broker }) {
  const list = [brokerCard(mqtt), solverCard(solver)];
  if (outbox) {
    const { waiting, set_aside = 0, dropped, fault } = outbox;
    const counts = { Waiting: waiting, ...(set_aside && { "Too large": set_aside }), Dropped: dropped };
    list.push(partCard("Outbox", waiting + set_aside ? "holding" : "empty", fault, counts));
  }
  if (recorder) list.push(partCard("Recorder", "recording", recorder.fault, { Dropped: recorder.dropped }));
  if (commands) {
    list.push(partCard("Commands", "enabled", commands.fault, { Obeyed: commands.obeyed, Refused: commands.refused }));
  }
  // These have nothing to show while they are well.
  if (state?.fault) list.push(partCard("Saved state", "", state.fault, {}));
  if (config?.fault) list.push(partCard("Config", "", config.fault, {}));
  if (embedded_broker?.fault) list.push(partCard("Embedded broker", "", embedded_broker.fault, {}));
  return [...Object.entries(sources).map(sourceCard), ...list];
}

const card = ({ title, state, tone, figures, fault }) =>
  html("li", { "data-tone": tone },
    html("div", {}, html("strong", { title }, title), html("span", { class: "badge" }, state)),
    html("dl", {}, ...figures.map(term)),
    ...(fault ? [html("p", {}, fault)] : []));

function notices(parts, flags) {
  const faults = parts.filter(({ fault }) => fault).map(({ title, tone, fault }) => ({ title, tone, text: fault }));
  const more = faults.splice(MAX_NOTICES).length;
  if (more) faults.push({ title: `${more} more`, tone: "warn", text: "Every fault is at the foot of the page." });
  return [...faults, ...flags.map(flagNotice)];
}

export function drawHealth({ snapshot, health, info }) {
  const parts = health ? cards(health) : [];
  setList(byId("parts"), parts, card);
  setNotices(byId("notices"), notices(parts, snapshot?.flags ?? []));
  setTerms(byId("summary"), [
    ["Frame", FRAMES[snapshot?.frame] ?? NONE],
    ["Solver", health ? `${Number(health.solver.rate_hz.toPrecision(3))} Hz` : NONE],
    ["Up", duration(health?.uptime_s)],
  ]);
  setText(byId("version"), info ? `Starwatch ${info.version}` : "");
}
