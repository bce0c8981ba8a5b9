// Values in words. Times are on the city's clock, wherever the browser is.

import { room } from "./room.js";

const formats = new Map();

function formatted(seconds, locale, options) {
  const timeZone = room.status?.timezone ?? "UTC";
  const key = `${locale} ${timeZone}`;
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat(locale, { timeZone, ...options }));
  return formats.get(key).format(seconds * 1000);
}

// Such as "2025-05-12 17:30:00".
export const localTime = (seconds) => formatted(seconds, "sv-SE", { dateStyle: "short", timeStyle: "medium" });

export const hourAndMinute = (seconds) => localTime(seconds).slice(11, 16);

export const day = (seconds) => formatted(seconds, "en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric" }).replace(",", "");

export function fromLocalTime(text) {
  const asUtc = (local) => Date.parse(`${local.replace(" ", "T")}Z`) / 1000;
  const corrected = (guess) => guess + asUtc(text) - asUtc(localTime(guess));
  // Twice, as the first guess can lie across a change of the clocks.
  return corrected(corrected(asUtc(text)));
}

export function duration(seconds) {
  if (seconds < 60) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export const minutes = (seconds) => Math.round(Math.abs(seconds) / 60);

export const signedMinutes = (seconds) => `${minutes(seconds) ? (seconds > 0 ? "+" : "−") : "±"}${minutes(seconds)}`;

export const lateness = (seconds) => (minutes(seconds) ? `${minutes(seconds)} min ${seconds > 0 ? "late" : "early"}` : "on time");

export const wait = (seconds) => (seconds < 45 ? "due" : `${minutes(seconds)} min`);

export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const counted = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

export const byName = new Intl.Collator("en", { numeric: true }).compare;
