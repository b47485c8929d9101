// One detection's details: its header, its bytes, its impulse response, and every field.

import { drawResponse } from "./charts.js";
import { $, element } from "./elements.js";

function hexDump(psdu) {
  return (psdu.match(/.{1,16}/gs) ?? []).map((row, index) =>
    `${(8 * index).toString(16).padStart(4, "0")}  ${row.match(/..?/gs).join(" ")}`).join("\n");
}

function fill(id, fields) {
  $(id).replaceChildren(...Object.entries(fields).flatMap(([name, value]) =>
    [element("dt", "", name), element("dd", "", String(value ?? "–"))]));
}

export function showDetails({ signal, frame, ...detection }) {
  const { mac, cir, psdu, ...said } = frame ?? {};
  fill("header", mac ?? {});
  fill("facts", { ...said, ...signal, ...detection });
  $("bytes").textContent = hexDump(psdu ?? "");
  $("bytes-note").textContent = psdu ? `${psdu.length / 2}, FCS ${said.fcs_ok ? "ok" : "bad"}` : "";
  [$("header-part").hidden, $("bytes-part").hidden, $("response-part").hidden] = [!mac, !psdu, !cir];
  $("details").showModal();
  if (!cir) return;
  drawResponse($("response"), cir);
  const times = [0, cir.real.length / 2, cir.real.length].map((tap) => 1e9 * cir.step_s * (tap - cir.first_path));
  $("delays").replaceChildren(...times.map((time) => element("span", "", `${time.toFixed(0)} ns`)));
}
