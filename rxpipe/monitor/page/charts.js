// Drawing a sensor's spectrum messages, oldest first in `history`.

export const HISTORY = 200;
const RANGE_DB = 30;
const COLOURS = [[0, 0, 4], [60, 15, 112], [160, 45, 125], [245, 115, 92], [252, 253, 191]];

function colour(share) {
  const place = Math.min(0.999, Math.max(0, share || 0)) * (COLOURS.length - 1);
  const [low, high] = COLOURS.slice(Math.floor(place));
  return [...low.map((value, i) => value + (place % 1) * (high[i] - value)), 255];
}

// Returns the levels of the darkest and the brightest colour.
export function drawWaterfall(canvas, history) {
  const context = canvas.getContext("2d");
  const image = context.createImageData(canvas.width, canvas.height);
  const recent = history.slice(-10).flatMap((row) => row.power_dbfs).sort((a, b) => a - b);
  const floor = 3 * Math.round((recent[recent.length >> 2] ?? 0) / 3) - 4;
  history.forEach((row, index) => {
    const start = (history.length - 1 - index) * canvas.width;
    for (let x = 0; x < canvas.width; x++) {
      const level = row.power_dbfs[Math.floor((x * row.power_dbfs.length) / canvas.width)];
      image.data.set(colour((level - floor) / RANGE_DB), 4 * (start + x));
    }
  });
  context.putImageData(image, 0, 0);
  return [floor, floor + RANGE_DB];
}

// The scale is linear up to the threshold and logarithmic above, so noise and frames both show.
export function drawStatistic(canvas, history) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  if (!history.length) return;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const ratios = history.map((row) => row.statistic / row.threshold);
  const squeeze = (ratio) => (ratio > 1 ? 1 + Math.log10(ratio) : Math.max(0, ratio));
  const top = 1.05 * Math.max(2, ...ratios.map(squeeze));
  const y = (ratio) => height * (1 - squeeze(ratio) / top);
  const step = width / HISTORY;
  ratios.forEach((ratio, index) => {
    context.fillStyle = ratio > 1 ? "#4cc38a" : "#5eb1ff";
    context.fillRect(width - (ratios.length - index) * step, y(ratio), Math.max(1, 0.8 * step), height);
  });
  context.fillStyle = "#f0b849";
  context.fillRect(0, y(1), width, 1);
}

// The size of each tap, with a line at the first path.
export function drawResponse(canvas, { real, imag, first_path: first }) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const step = width / real.length;
  context.fillStyle = "#f0b849";
  context.fillRect(first * step - 0.5, 0, 1, height);
  context.strokeStyle = "#5eb1ff";
  real.forEach((part, tap) => context.lineTo(tap * step, (height - 2) * (1 - Math.hypot(part, imag[tap])) + 1));
  context.stroke();
}
