// The time-distance chart: each run as it happened and as predicted.

import { now } from "../clock.js";
import { element, svg } from "../dom.js";
import { hourAndMinute } from "../format.js";

const BEHIND_S = 45 * 60;
const AHEAD_S = 30 * 60;
const GRID_S = 15 * 60;
const HEIGHT_PX = 330;
const MARGIN = { top: 20, bottom: 22, right: 6 };
const MOST_STOP_LABELS = 14;
const LETTER_PX = 6.9;
const LABEL_HEIGHT_PX = 13;

const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

export function chart(line, width) {
  const at = now();
  const left = Math.min(Math.round(width * 0.26), 170);
  const [plotWidth, plotHeight] = [width - left - MARGIN.right, HEIGHT_PX - MARGIN.top - MARGIN.bottom];
  const x = (time) => Math.round(((time - at + BEHIND_S) / (BEHIND_S + AHEAD_S)) * plotWidth);
  const y = (position) => Math.round(plotHeight - 5 - (position / Math.max(line.stops.length - 1, 1)) * (plotHeight - 10));
  const path = (calls) => calls.map(([time, position], n) => `${n ? "L" : "M"}${x(time)} ${y(position)}`).join("");
  const dots = (part) =>
    line.runs.flatMap((run) => run[part].filter((call) => call[2] >= line.bunching_threshold).map(([time, position]) => `M${x(time) - 3} ${y(position)}a3 3 0 1 0 0 -.01z`)).join("");
  const every = Math.ceil(line.stops.length / MOST_STOP_LABELS);
  const labelled = line.stops.map((_, n) => n).filter((n) => n % every === 0);
  const first = Math.ceil((at - BEHIND_S) / GRID_S) * GRID_S;
  const times = Array.from({ length: (BEHIND_S + AHEAD_S) / GRID_S }, (_, n) => first + n * GRID_S).filter((time) => x(time) < plotWidth - 12);
  const running = line.runs.filter((run) => run.actual.length && run.predicted.length).sort((a, b) => b.actual.at(-1)[1] - a.actual.at(-1)[1]);
  let lowest = 0;
  const numbers = running.map((run) => {
    lowest = Math.max(y(run.actual.at(-1)[1]) - 3, lowest + LABEL_HEIGHT_PX);
    return svg("text", { class: "number", x: x(at) - 6, y: lowest, "text-anchor": "end" }, shortened(run.vehicle_id || run.trip_id_performed, 10));
  });
  const plot = svg(
    "svg",
    { x: left, y: MARGIN.top, width: plotWidth, height: plotHeight },
    svg("path", { class: "grid", d: labelled.map((n) => `M0 ${y(n)}H${plotWidth}`).join("") + times.map((time) => `M${x(time)} 0V${plotHeight}`).join("") }),
    svg("path", { class: "actual", d: line.runs.map((run) => path(run.actual)).join("") }),
    svg("path", { class: "predicted", d: line.runs.map((run) => path([...run.actual.slice(-1), ...run.predicted])).join("") }),
    svg("path", { class: "was-bunched", d: dots("actual") }),
    svg("path", { class: "may-bunch", d: dots("predicted") }),
    svg("path", { class: "now", d: `M${x(at)} 0V${plotHeight}` }),
    numbers,
  );
  const item = (name, words) => element("span", "", element("i", `sample ${name}`), words);
  return [
    element("p", "key", item("actual", "as it ran"), item("predicted", "predicted"), item("was-bunched", "bunched"), item("may-bunch", "likely to bunch")),
    svg(
      "svg",
      { class: "chart", width, height: HEIGHT_PX, role: "img", "aria-label": "Each bus's place on the line, over the last 45 minutes and the next 30" },
      plot,
      labelled.map((n) => svg("text", { class: "stop", x: left - 6, y: MARGIN.top + y(n) + 4, "text-anchor": "end" }, shortened(line.stops[n].name, Math.floor((left - 8) / LETTER_PX)))),
      times.map((time) => svg("text", { x: left + x(time), y: HEIGHT_PX - 6, "text-anchor": "middle" }, hourAndMinute(time))),
      svg("text", { class: "number", x: left + x(at), y: 13, "text-anchor": "middle" }, "now"),
    ),
  ];
}
