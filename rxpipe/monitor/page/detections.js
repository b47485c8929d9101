// The table of one sensor's detections, a page at a time.

import { secondsIn, showDetails } from "./details.js";
import { $, element, si, timeWithin } from "./elements.js";

let shown = { asked: "", rows: "" };

function rowOf([serial, found, kind, emitter]) {
  // A phone has room only for what a frame says, or else for what it is.
  const [signal, ...said] = kind.split(": ");
  const row = element("tr", "",
    element("td", "", found.time?.slice(11, 23) ?? `${secondsIn(found).toFixed(6)} s`),
    element("td", "wide", found.sensor ?? ""),
    element("td", emitter ? `mark c${emitter % 8}` : "", emitter ?? ""),
    element("td", "number wide", found.since_previous_s === null ? "" : timeWithin(found.since_previous_s, found.frame, 6)),
    element("td", "number wide", si(found.duration_s, "s", 3)),
    element("td", "number wide", found.power_dbfs?.toFixed(1) ?? ""),
    element("td", "number wide", found.log10_p.toFixed(1)),
    element("td", "signal", element("span", said.length ? "wide" : "", said.length ? `${signal}: ` : signal), said.join(": ")));
  row.tabIndex = 0;
  row.dataset.serial = serial;
  row.onclick = () => showDetails(found, emitter);
  row.onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault(); // Or the same key would press Close.
    showDetails(found, emitter);
  };
  return row;
}

// The table holds still while it is being read.
function holder() {
  if ($("details").open || $("rows").matches(":has(:focus-visible)")) return "held while it has the focus";
  return $("rows").matches(":hover") && matchMedia("(hover)").matches ? "held under the pointer" : "";
}

export function showDetections({ matching, first, rows, error, dropped }, query) {
  $("filter-error").textContent = error ?? "";
  if (error) $("download").removeAttribute("href");
  else $("download").href = `detections.csv?${new URLSearchParams({ filter: query.filter, sensor: query.sensor, until: query.until })}`;
  $("dropped").textContent = dropped ? `The first ${dropped.toLocaleString("en")} are no longer kept, here or in the CSV.` : "";
  [$("newer").disabled, $("older").disabled] = [!first, (first ?? 0) + rows.length >= matching];
  const now = { asked: JSON.stringify([query.filter, query.sensor, query.page]), rows: `${rows.map(([serial, , , emitter]) => [serial, emitter])}` };
  const held = now.asked === shown.asked && now.rows !== shown.rows && holder();
  const part = matching > rows.length ? `${first + 1} to ${first + rows.length} of ${matching}, newest first` : matching || "none";
  $("count").textContent = held ? `${part}, ${held}` : part;
  if (held || (now.asked === shown.asked && now.rows === shown.rows)) return;
  shown = now;
  $("time-head").textContent = rows.some(([, found]) => found.time) ? "Time, UTC" : "Time from start";
  $("rows").replaceChildren(...rows.map(rowOf));
}
