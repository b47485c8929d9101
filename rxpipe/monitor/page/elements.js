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
