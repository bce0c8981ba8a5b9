// The moment on show: the server's present, or one that this browser has chosen and may play on from.

import { address, amend } from "./address.js";
import { room } from "./room.js";

const LIVE_WITHIN_S = 120;
// With no news, the present runs on for this long, and then stands.
const RUNS_ON_S = 30;

let speed = 10;
// While it plays: from which moment, and since when.
let playing = null;
let heard = { clock: 0, since: 0 };

const secondsSince = (then) => (performance.now() - then) / 1000;

export const isLive = (status) => !status.is_replay && status.clock !== null && status.data_age_s < LIVE_WITHIN_S;

export const isPlaying = () => (address.at === null ? room.status?.speed > 0 || (room.status && isLive(room.status)) : playing !== null);

// Null for the server's present.
export function chosenMoment() {
  return playing ? Math.min(playing.from + secondsSince(playing.since) * speed, room.setup.timeline.end) : address.at;
}

export function now() {
  const status = room.status;
  if (address.at !== null && !room.fault && playing) return chosenMoment();
  if (!status?.clock || address.at !== null) return status?.clock ?? 0;
  if (status.clock !== heard.clock) heard = { clock: status.clock, since: performance.now() };
  const rate = isLive(status) ? 1 : status.speed;
  return status.clock + Math.min(secondsSince(heard.since), RUNS_ON_S / Math.sqrt(rate || 1)) * rate;
}

// Brings the address up to date with the play, and gives the moment to ask the server for.
export function tick() {
  if (playing) {
    amend({ at: Math.floor(chosenMoment()) });
    if (chosenMoment() >= room.setup.timeline.end) playing = null;
  }
  return address.at;
}

export function seek(moment) {
  const { start, end } = room.setup.timeline;
  amend({ at: moment === null ? null : Math.round(Math.min(Math.max(moment, start), end)) });
  playing = playing && moment !== null ? { from: address.at, since: performance.now() } : null;
  document.dispatchEvent(new Event("sought"));
}

export function togglePlay() {
  const moment = chosenMoment() ?? now();
  const wasPlaying = isPlaying();
  playing = wasPlaying ? null : {};
  seek(!wasPlaying && moment >= room.setup.timeline.end ? room.setup.timeline.start : moment);
}

export function setSpeed(factor) {
  if (playing) playing = { from: chosenMoment(), since: performance.now() };
  speed = factor;
}

document.addEventListener("returned", () => {
  playing = null;
});
