// The time slider and its buttons.

import { address } from "./address.js";
import { chosenMoment, isPlaying, now, seek, setSpeed, togglePlay } from "./clock.js";
import { byId, onAction, patch, svg } from "./dom.js";
import { day, fromLocalTime, hourAndMinute, localTime } from "./format.js";
import { room } from "./room.js";

const KEY_STEPS_S = { ArrowLeft: -60, ArrowDown: -60, ArrowRight: 60, ArrowUp: 60, PageDown: -3600, PageUp: 3600 };
const [slider, moment] = [byId("slider"), byId("moment")];

let isDragged = false;

export const step = (seconds) => room.setup.timeline && seek((chosenMoment() ?? now()) + seconds);

export function showTimeline() {
  const timeline = room.setup.timeline;
  byId("timeline").hidden = !timeline || !room.status;
  if (byId("timeline").hidden) return;
  const { start, end, activity } = timeline;
  const at = chosenMoment() ?? now();
  const named = (time) => `${day(start) === day(end) ? "" : `${day(time).slice(4, -5)} `}${hourAndMinute(time)}`;
  patch(byId("first"), named(start));
  patch(byId("last"), named(end));
  patch(byId("play"), isPlaying() ? "Pause" : "Play");
  const bars = activity.map((height, n) => `V${1 - height}H${(n + 1) / activity.length}`).join("");
  patch(byId("activity"), svg("path", { d: `M0 1${bars}V1Z` }));
  byId("present").hidden = address.at === null || !timeline.is_being_written;
  byId("speed").hidden = address.at === null && isPlaying();
  Object.assign(slider, { min: start, max: end });
  slider.setAttribute("aria-valuetext", localTime(at));
  if (!isDragged) slider.value = at;
  if (document.activeElement !== moment) moment.value = localTime(at).slice(0, 16).replace(" ", "T");
}

slider.onpointerdown = () => (isDragged = true);
slider.onpointerup = slider.onpointercancel = () => (isDragged = false);
slider.oninput = () => seek(Number(slider.value));
slider.onkeydown = (event) => {
  if (!(event.key in KEY_STEPS_S)) return;
  event.preventDefault();
  step(KEY_STEPS_S[event.key]);
};
moment.onchange = () => moment.value && seek(fromLocalTime(moment.value));
byId("speed").onchange = (event) => setSpeed(Number(event.target.value));
onAction("play", togglePlay);
onAction("step", ({ by }) => step(Number(by)));
onAction("present", () => seek(null));
