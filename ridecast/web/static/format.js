// Building elements and wording values. Text from feeds only ever becomes text nodes.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// Plotly reads a little HTML in labels, so names are escaped for it.
export const plain = (text) => String(text).replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const formats = new Map();

// "2025-05-12 17:30:00" on the city's clock, wherever the browser is.
export function localTime(seconds, timeZone) {
  if (!formats.has(timeZone)) {
    formats.set(timeZone, new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" }));
  }
  return formats.get(timeZone).format(seconds * 1000);
}

export const hourAndMinute = (seconds, timeZone) => localTime(seconds, timeZone).slice(11, 16);

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const lineKey = (line) => JSON.stringify([line.route_id, line.direction_id]);

export const lineName = (line) => line.name || "Unnamed route";

export const destination = (line) => (line.stops.length ? `to ${line.stops.at(-1).name}` : "");
