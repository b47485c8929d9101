// Polls the monitor and fills the page.

import { HISTORY, drawStatistic, drawWaterfall } from "./charts.js";
import { showDetections } from "./detections.js";
import { $, element, si } from "./elements.js";
import { showEmitters } from "./emitters.js";

const POLL_MS = 300;
const TONES = { running: "good", reading: "good", finished: "good", "no samples": "warn", stopped: "bad", silent: "bad" };
const viewOf = (monitor, sensor) => ({ monitor, sensor, after: 0, history: [], page: 0, until: -1, latest: -1 });
let view = viewOf(null, -1);
let paused = false;

function showSensors(sensors) {
  // Buttons are kept from one poll to the next, or a click could fall between two.
  const nav = $("sensors");
  while (nav.children.length > sensors.length) nav.lastChild.remove();
  sensors.forEach((sensor, index) => {
    const button = nav.children[index] ?? nav.appendChild(element("button", ""));
    const twin = sensors.some((other) => other !== sensor && other.name === sensor.name);
    const place = sensor.is_file ? sensor.endpoint : `${sensor.name}${twin ? ` at ${sensor.endpoint}` : ""}`;
    const shares = sensor.is_file && sensors.some((other) => other !== sensor && other.endpoint === sensor.endpoint);
    const label = `${place}${shares ? `, ${sensor.name}` : ""}: ${sensor.state}`;
    if (button.textContent !== label) button.textContent = label;
    button.className = TONES[sensor.state];
    button.setAttribute("aria-pressed", sensor.number === view.sensor);
    button.onclick = () => (view = viewOf(view.monitor, sensor.number));
  });
}

function healthTiles({ state, runs, channel, is_file: isFile, setup, totals, status, last_gap: gap, recent_share: share, silence }) {
  const percent = (value) => `${Math.floor(1000 * value) / 10}%`;
  const noise = status?.noise_dbfs;
  const gain = noise > -15 ? "lower the gain" : noise < -60 ? "raise the gain" : "";
  const clips = status?.clipping > 0.001;
  return [
    [isFile ? "File" : "Receiver", state, runs < 2 ? setup?.detector : isFile ? `${runs} runs` : `restarted ${runs - 1}×`, TONES[state]],
    ["Channel", channel, setup?.center_freq ? si(setup.center_freq, "Hz", 6) : "frequency unknown"],
    ["Rate", setup && si(setup.rate, "S/s")],
    ["Analysed", share === null ? null : percent(share), status && `ring ${percent(status.ring_fill)} full`,
      share !== null && share < 0.99 ? "warn" : ""],
    ["Frames skipped", totals?.frames_skipped, totals?.frames_skipped ? "for lack of time" : "",
      totals?.frames_skipped ? "warn" : ""],
    ["Gaps", totals?.gaps, gap ? `last: ${gap.cause}` : totals && `${totals.samples_lost} samples lost`,
      totals?.gaps ? "warn" : ""],
    ["Noise level", noise == null ? null : `${noise.toFixed(1)} dBFS`, noise == null ? "" : gain,
      noise != null && gain ? "warn" : ""],
    ["Clipping", status && percent(status.clipping), clips && "lower the gain", clips ? "bad" : ""],
    ...(isFile ? [] : [["Last message", `${silence.toFixed(silence < 10 ? 1 : 0)} s ago`, "", state === "silent" ? "bad" : ""]]),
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
  const asked = view;
  const query = { filter: $("filter").value, sensor: view.sensor, page: view.page, until: view.until };
  const [overview, detections, emitters] = await Promise.all([
    get("api/overview", { sensor: view.sensor, after: view.after }), get("api/detections", query),
    get("api/emitters", { sensor: view.sensor })]);
  const { monitor, sensors, spectra, endpoints, errors, malformed, missed } = overview;
  if (monitor !== view.monitor || !sensors.some((sensor) => sensor.number === view.sensor)) {
    view = viewOf(monitor, (sensors.find((each) => each.state === "running") ?? sensors[0])?.number ?? -1);
  }
  const sensor = sensors.find((each) => each.number === view.sensor);
  const unheard = errors.length ? [] : endpoints.filter((endpoint) => !sensors.some((each) => each.endpoint === endpoint));
  const [time, silence] = (!sensor?.is_file && sensor?.outage) || [];
  notify(unheard.length && `Waiting for a receiver at ${unheard.join(", ")}.`, ...errors,
    time && `This run began at ${time.slice(11, 19)} UTC, after ${silence.toFixed(1)} s of silence.`,
    overview.filter && `The monitor takes only what passes --filter ${overview.filter}.`,
    malformed && `${malformed} malformed message(s) skipped.`, missed && `${missed} message(s) missed.`);
  // Pause holds what was heard, and not the receiver's health.
  showSensors(sensors);
  showHealth(sensor);
  if (view !== asked) return;
  if (!paused || view.latest < 0) {
    if (spectra.length) view.after = spectra.at(-1)[0];
    view.history = [...view.history, ...spectra.map(([, row]) => row)].slice(-HISTORY);
    showCharts();
    showEmitters(emitters, sensor?.is_file);
  }
  view.latest = detections.until;
  holdRows();
  showDetections(detections, query);
}

// Under Pause, and on an older page, the rows stay those that there were.
function holdRows() {
  view.until = paused || view.page ? view.latest : -1;
}

function change(what) {
  view = { ...view, ...what };
  holdRows();
}

$("pause").onclick = () => {
  paused = !paused;
  $("pause").textContent = paused ? "Resume" : "Pause";
  $("pause").setAttribute("aria-pressed", paused);
  change({});
};
$("older").onclick = () => change({ page: view.page + 1 });
$("newer").onclick = () => change({ page: Math.max(0, view.page - 1) });
$("filter").oninput = () => change({ page: 0 });

for (;;) {
  await refresh().catch(() => {
    notify("The monitor does not answer, so this page is out of date. Trying again.");
    showSensors([]);
    showHealth(null);
  });
  await new Promise((resume) => setTimeout(resume, POLL_MS));
}
