// Making elements. Text from messages only ever goes in as text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export function si(value, unit, digits = 4) {
  const power = Math.max(-3, Math.min(3, value ? Math.floor(Math.log10(Math.abs(value)) / 3) : 0));
  const prefix = ["n", "µ", "m", "", "k", "M", "G"][power + 3];
  return `${Number((value / 1000 ** power).toPrecision(digits))} ${prefix}${unit}`;
}

// A time, with no more digits than the error of its frame's RMARKER bears.
export function timeWithin(seconds, frame, most) {
  const place = (value) => Math.floor(Math.log10(Math.abs(value)));
  const borne = frame?.rmarker_error_s > 0 ? place(seconds) - place(frame.rmarker_error_s) + 1 : most;
  return si(seconds, "s", Math.max(1, Math.min(most, borne)));
}
