// One detection's details: its header, its bytes, its impulse response, and every field.

import { drawResponse } from "./charts.js";
import { $, element, si, timeWithin } from "./elements.js";

function hexDump(psdu) {
  return (psdu.match(/.{1,16}/gs) ?? []).map((row, index) =>
    `${(8 * index).toString(16).padStart(4, "0")}  ${row.match(/..?/gs).join(" ")}`).join("\n");
}

function fill(id, fields) {
  const known = Object.entries(fields).filter(([, value]) => value || value === 0);
  $(id).replaceChildren(...known.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", String(value))]));
}

// A detection's length gives the sample rate, even if its run's start was missed.
export const secondsIn = (found) => (found.start_sample * found.duration_s) / (found.end_sample - found.start_sample) || 0;

const PACKETS = ["SP0: bytes only", "SP1: STS, then bytes", "SP2: bytes, then STS", "SP3: STS only"];
const fixed = (value, digits, unit) => (value == null ? null : `${value.toFixed(digits)} ${unit}`);

function facts(found, emitter) {
  const signal = found.signal ?? {};
  const offset = signal.carrier_offset_hz;
  return {
    "Emitter": emitter,
    "Time": found.time && `${found.time.slice(0, 26).replace("T", " ")} UTC`,
    "From the start": `${secondsIn(found).toFixed(6)} s, at sample ${found.start_sample.toLocaleString("en")}`,
    "Since the last": found.since_previous_s && timeWithin(found.since_previous_s, found.frame, 7),
    "Length": si(found.duration_s, "s", 4),
    "RMARKER": found.frame && `${timeWithin(found.frame.rmarker_offset_s, found.frame, 7)} after its start`,
    "RMARKER's error": found.frame?.rmarker_error_s && `within ${si(found.frame.rmarker_error_s, "s", 2)}, nine times in ten`,
    "Frequency": found.center_freq && si(found.center_freq, "Hz", 6),
    "Slice": found.tuned_freq && `around ${si(found.tuned_freq, "Hz", 6)}`,
    "Carrier offset": fixed(offset == null ? null : offset / 1e3, 2, "kHz"),
    "Preamble": signal.family && [signal.code_index && `code ${signal.code_index}`, `family ${signal.family}`,
      signal.sync_symbols && `${signal.sync_symbols} symbols`, signal.sfd && `SFD ${signal.sfd}`].filter(Boolean).join(", "),
    "Packet type": PACKETS[signal.sts_packet],
    "Pulse rate": signal.prf_mhz && `${signal.prf_mhz} MHz`,
    "Bit rate": signal.payload_mbps && `${signal.payload_mbps} Mb/s`,
    "SNR": fixed(signal.snr_db, 1, "dB"),
    "Power": fixed(found.power_dbfs, 1, "dBFS"),
    "Band": found.signal?.exceeds_channel && "wider than the channel, so it may be on the next one",
    "Clipping": found.clipped && "yes, so its time may be wrong",
    "Analysis": { skipped: "there was no time", off: "turned off" }[found.analysis],
    "Detector": `${found.detector}; noise scores so high with a chance of 1e${found.log10_p.toFixed(0)}`,
    "Sensor": found.sensor,
    "File": found.file,
  };
}

export function showDetails(found, emitter) {
  const { mac, cir, psdu, ...said } = found.frame ?? {};
  fill("header", { "Message": mac?.message, "From": mac?.src, "To": mac?.dst, "PAN": mac?.pan,
    "Sequence number": mac?.seq, "Frame type": mac?.type, "Protocol": mac?.protocol, ...mac?.fields });
  fill("facts", facts(found, emitter));
  $("bytes").textContent = hexDump(psdu ?? "");
  $("bytes-note").textContent = psdu ? `${psdu.length / 2}, FCS ${said.fcs_ok ? "ok" : "bad"}` : "";
  [$("header-part").hidden, $("bytes-part").hidden, $("response-part").hidden] = [!mac, !psdu, !cir];
  $("details").showModal();
  if (!cir) return;
  drawResponse($("response"), cir);
  const times = [0, cir.real.length / 2, cir.real.length].map((tap) => 1e9 * cir.step_s * (tap - cir.first_path));
  $("delays").replaceChildren(...times.map((time) => element("span", "", `${time.toFixed(0)} ns`)));
}
