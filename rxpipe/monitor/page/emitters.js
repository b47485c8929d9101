// The emitters that a sensor has heard, and one round of each ranging session.

import { $, element, si } from "./elements.js";

const PROTOCOLS = new Map([["fira", "FiRa"], ["ccc", "CCC"], ["aliro", "Aliro"], ["decawave", "Decawave"],
  ["arduino", "Arduino"], ["loco", "Loco"]]);
let shown = "";

function emitterRow(each, isEarlier) {
  const seen = (time, seconds) => time?.slice(11, 19) ?? si(seconds, "s", 3);
  const span = each.last_seen_s - each.first_seen_s;
  const offset = each.carrier_offset_hz;
  return element("tr", isEarlier ? "earlier" : "",
    element("td", `mark c${each.emitter % 8}`, `${each.emitter}${each.doubt ? "?" : ""}${isEarlier ? ", earlier run" : ""}`),
    element("td", "wide", each.session ?? "–"),
    element("td", "", each.address ?? "–"),
    element("td", "wide", each.code_index ?? each.family ?? "–"),
    element("td", "number wide", offset === null ? "–" : `${(offset / 1e3).toFixed(1)} kHz`),
    element("td", "number", each.snr_db === null ? "–" : `${Math.round(each.snr_db)} dB`),
    element("td", "number wide", each.frames),
    element("td", "number", span > 0 ? `${Number(((each.frames - 1) / span).toPrecision(3))}/s` : "–"),
    element("td", "number", seen(each.first_seen, each.first_seen_s)),
    element("td", "number", seen(each.last_seen, each.last_seen_s)));
}

// A letter marks each fault, so that colour is not needed.
function grid({ numbers, rows }, marks) {
  const head = (scope, text) => Object.assign(element("th", "", text), { scope });
  const cell = (kind) => Object.assign(element("td", kind, marks[kind] ?? ""), { title: kind });
  return element("div", "rounds", element("table", "",
    element("tr", "", head("col", "Round"), ...numbers.map((number) => head("col", number))),
    ...rows.map(([name, kinds]) => element("tr", "", head("row", name), ...kinds.map(cell)))));
}

function roundChart({ session, protocol, emitters, block_s: block, slot_s: slot, round, doubt }, verdict, found, isEarlier) {
  const end = Math.max(1e-6, ...round.map((frame) => frame.at_s + frame.duration_s));
  const facts = [isEarlier && "of an earlier run", PROTOCOLS.get(protocol) ?? protocol, block && `block ${si(block, "s")}`, slot && `slot ${si(slot, "s", 3)}`];
  const lanes = emitters.flatMap((number) => {
    const bars = round.filter((frame) => frame.emitter === number).map((frame) => {
      const bar = element("i", frame.packet === "SP3" ? "hollow" : "");
      bar.style.left = `${(100 * frame.at_s) / end}%`;
      bar.style.width = `${(100 * frame.duration_s) / end}%`;
      bar.title = `${frame.role ?? frame.packet} at ${si(frame.at_s, "s", 6)}`;
      return bar;
    });
    return [element("span", "", number), element("div", `lane c${number % 8}`, ...bars)];
  });
  const axis = element("div", "axis", ...[0, end / 2, end].map((time) => element("span", "", si(time, "s", 3))));
  return element("div", "", element("h3", "", `Session ${session}${doubt ? "?" : ""} `, element("span", "", facts.filter(Boolean).join(", "))),
    ...verdict.lines.map((line) => element("p", "", line)),
    element("div", "round", ...lanes, element("span", ""), axis),
    grid(verdict.grid, found.marks), element("small", "", found.legend));
}

export function showEmitters(found, isFile) {
  if (shown === (shown = JSON.stringify(found))) return;
  const { count, emitters, sessions, notes, sentences } = found;
  const isEarlier = (each) => !isFile && each.run !== found.run;
  const now = isFile ? count : found.of_this_run;
  $("emitter-count").textContent = [now || "none", count > now && `and ${count - now} of earlier runs`,
    count > emitters.length && `the busiest ${emitters.length} are shown`].filter(Boolean).join(", ");
  const ordered = [...emitters].sort((a, b) => isEarlier(a) - isEarlier(b));
  $("emitters").replaceChildren(...ordered.map((each) => emitterRow(each, isEarlier(each))));
  $("emitter-notes").replaceChildren(...sentences.map((text) => element("p", "", text)),
    ...notes.map((note) => element("small", "", note)));
  $("round-note").textContent = sessions.length ? "one round each; hollow frames are SP3" : "none";
  const grids = () => [...document.querySelectorAll(".rounds")];
  const focused = grids().indexOf(document.activeElement);
  const fromEnd = grids().map((each) => each.scrollWidth - each.clientWidth - each.scrollLeft);
  $("rounds").replaceChildren(...sessions.map((each, n) => roundChart(each, found.verdicts[n], found, isEarlier(each))));
  grids()[focused]?.focus({ preventScroll: true });
  // The latest rounds stay in view, unless the reader has scrolled back.
  grids().forEach((each, n) => (each.scrollLeft = each.scrollWidth - each.clientWidth - (fromEnd[n] ?? 0)));
}
