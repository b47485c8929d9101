// Polls the monitor and fills the page.

import { HISTORY, drawStatistic, drawWaterfall } from "./charts.js";
import { secondsIn, showDetails } from "./details.js";
import { $, element, si, timeWithin } from "./elements.js";
import { showEmitters } from "./emitters.js";

const POLL_MS = 300;
const TONES = { running: "good", "no samples": "warn", stopped: "bad", silent: "bad" };
let view = { monitor: null, sensor: -1, after: 0, history: [] };
let shownRows = "";
let paused = false;

function showSensors(sensors) {
  // Buttons are kept from one poll to the next, or a click could fall between two.
  const nav = $("sensors");
  while (nav.children.length > sensors.length) nav.lastChild.remove();
  sensors.forEach((sensor, index) => {
    const button = nav.children[index] ?? nav.appendChild(element("button", ""));
    const twin = sensors.some((other) => other !== sensor && other.name === sensor.name);
    const label = `${sensor.name}${twin ? ` at ${sensor.endpoint}` : ""}: ${sensor.state}`;
    if (button.textContent !== label) button.textContent = label;
    button.className = TONES[sensor.state];
    button.setAttribute("aria-pressed", sensor.number === view.sensor);
    button.onclick = () => (view = { ...view, sensor: sensor.number, after: 0, history: [] });
  });
}

function healthTiles({ state, runs, setup, totals, status, last_gap: gap, recent_share: share, silence }) {
  const percent = (value) => `${Math.floor(1000 * value) / 10}%`;
  const noise = status?.noise_dbfs;
  const gain = noise > -15 ? "lower the gain" : noise < -60 ? "raise the gain" : "";
  const clips = status?.clipping > 0.001;
  return [
    ["Receiver", state, runs > 1 ? `restarted ${runs - 1}×` : setup?.detector, TONES[state]],
    ["Rate", setup && si(setup.rate, "S/s"), setup?.center_freq && `on ${si(setup.center_freq, "Hz", 6)}`],
    ["Analysed", share === null ? null : percent(share), status && `ring ${percent(status.ring_fill)} full`,
      share !== null && share < 0.99 ? "warn" : ""],
    ["Frames skipped", totals?.frames_skipped, totals?.frames_skipped ? "for lack of time" : "",
      totals?.frames_skipped ? "warn" : ""],
    ["Gaps", totals?.gaps, gap ? `last: ${gap.cause}` : totals && `${totals.samples_lost} samples lost`,
      totals?.gaps ? "warn" : ""],
    ["Noise level", noise == null ? null : `${noise.toFixed(1)} dBFS`, noise == null ? "" : gain,
      noise != null && gain ? "warn" : ""],
    ["Clipping", status && percent(status.clipping), clips && "lower the gain", clips ? "bad" : ""],
    ["Last message", `${silence.toFixed(silence < 10 ? 1 : 0)} s ago`, "", state === "silent" ? "bad" : ""],
  ];
}

function showHealth(sensor) {
  const tiles = sensor ? healthTiles(sensor) : [];
  $("health").replaceChildren(...tiles.map(([name, value, note, tone]) =>
    element("div", tone ?? "", element("dt", "", name),
      element("dd", "", value ?? "–", element("small", "", note || "\u00a0")))));
}

function showCharts() {
  const last = view.history.at(-1);
  const [low, high] = drawWaterfall($("waterfall"), view.history);
  drawStatistic($("statistic"), view.history);
  $("waterfall-note").textContent = last ? `newest on top; ${low} (dark) to ${high} dBFS (bright)` : "";
  $("statistic-note").textContent = last ? `peak of each 0.1 s; the line is the threshold, ${last.threshold.toPrecision(3)}` : "";
  $("frequencies").replaceChildren(...(last ? [-0.5, 0, 0.5] : []).map((side) =>
    element("span", "", si((last.center_freq ?? 0) + side * last.rate, "Hz", 5))));
  $("features").replaceChildren(...Object.keys(last?.features ?? {}).flatMap((name) => {
    const peak = Math.max(...view.history.slice(-20).map((row) => row.features[name] ?? 0));
    const bar = element("div", "");
    bar.style.width = `${Math.min(100, 50 * Math.log10(1 + peak))}%`;
    return [element("span", "", name), bar, element("span", "", `${peak.toFixed(1)}×`)];
  }));
}

function showDetections({ matching, rows, error }, filter) {
  $("filter-error").textContent = error ?? "";
  $("time-head").textContent = rows.some(([, found]) => found.time) ? "Time, UTC" : "Time from start";
  // The table holds still while it is being read.
  const key = `${view.monitor} ${Math.max(...rows.map(([serial]) => serial))} ${rows.map((row) => row[3])}`;
  const held = $("rows").dataset.filter === filter && $("rows").matches(":hover") && matchMedia("(hover)").matches;
  const part = matching > rows.length ? `newest ${rows.length} of ${matching}` : matching || "none";
  $("count").textContent = held ? `${part}, held under the pointer` : part;
  if (held || (key === shownRows && $("rows").dataset.filter === filter)) return;
  [shownRows, $("rows").dataset.filter] = [key, filter];
  $("rows").replaceChildren(...rows.map(([, found, kind, emitter]) => {
    const row = element("tr", "",
      element("td", "", found.time?.slice(11, 23) ?? `${secondsIn(found).toFixed(6)} s`),
      element("td", "", found.sensor ?? ""),
      element("td", emitter ? `mark c${emitter % 8}` : "", emitter ?? ""),
      element("td", "number wide", found.since_previous_s === null ? "" : timeWithin(found.since_previous_s, found.frame, 6)),
      element("td", "number wide", si(found.duration_s, "s", 3)),
      element("td", "number wide", found.power_dbfs?.toFixed(1) ?? ""),
      element("td", "number wide", found.log10_p.toFixed(1)),
      element("td", "", kind));
    row.tabIndex = 0;
    row.onclick = () => showDetails(found, emitter);
    row.onkeyup = (event) => event.key === "Enter" && showDetails(found, emitter);
    return row;
  }));
}

function notify(...notes) {
  $("notice").textContent = notes.filter(Boolean).join(" ");
  $("notice").hidden = !$("notice").textContent;
}

async function get(path, query) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  const [asked, filter] = [view, $("filter").value];
  const [overview, detections, emitters] = await Promise.all([
    get("api/overview", { sensor: view.sensor, after: view.after }), get("api/detections", { filter }),
    get("api/emitters", { sensor: view.sensor })]);
  if (paused && filter === $("rows").dataset.filter) return;
  const { monitor, sensors, spectra, endpoints, malformed, missed } = overview;
  if (monitor !== view.monitor || !sensors.some((sensor) => sensor.number === view.sensor)) {
    view = { monitor, sensor: (sensors.find((each) => each.state === "running") ?? sensors[0])?.number ?? -1, after: 0, history: [] };
  } else if (view === asked && spectra.length) {
    view.after = spectra.at(-1)[0];
    view.history = [...view.history, ...spectra.map(([, row]) => row)].slice(-HISTORY);
  }
  const unheard = endpoints.filter((endpoint) => !sensors.some((sensor) => sensor.endpoint === endpoint));
  notify(unheard.length && `Waiting for a receiver at ${unheard.join(", ")}.`,
    malformed && `${malformed} malformed message(s) skipped.`, missed && `${missed} message(s) missed.`);
  showSensors(sensors);
  showHealth(sensors.find((sensor) => sensor.number === view.sensor));
  showCharts();
  showEmitters(emitters);
  showDetections(detections, filter);
  $("download").href = `detections.csv?${new URLSearchParams({ filter })}`;
}

$("pause").onclick = () => {
  paused = !paused;
  $("pause").textContent = paused ? "Resume" : "Pause";
  $("pause").setAttribute("aria-pressed", paused);
};

for (;;) {
  // While the page is paused, only a new filter renews it.
  if (!paused || $("filter").value !== $("rows").dataset.filter) await refresh().catch(() => {
    notify("The monitor does not answer, so this page is out of date. Trying again.");
    showSensors([]);
    showHealth(null);
  });
  await new Promise((resume) => setTimeout(resume, POLL_MS));
}
