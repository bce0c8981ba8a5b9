// How right the predictions have been, in plain words.

import { element, empty, table } from "../dom.js";
import { figure } from "../format.js";

export const lastsS = 60;

export const wants = () => ({ path: "page/accuracy" });

const percent = (share) => `${Math.round(100 * share)}%`;
const valued = (task, value) => (task.unit === "share" ? percent(value) : `${figure(value)} ${task.unit}`.trim());

function verdict(task) {
  const isPlain = ["Ahead", "Behind"].includes(task.verdict) && Math.abs(task.improvement) < 1;
  return element("span", `flag ${["Behind", "Worse"].includes(task.verdict) ? "late" : ""}`, task.verdict, isPlain && ` by ${percent(Math.abs(task.improvement))}`);
}

const COLUMNS = [
  { title: "Prediction", class: "wide", cell: (task) => [element("b", "", task.title, task.truth_is_rebuilt && "*", task.truth_is_inferred && "~"), element("div", "quiet", task.measure)] },
  { title: "Ridecast", class: "number", cell: (task) => element("b", "", valued(task, task.served_value)) },
  { title: "Best rival", class: "number", cell: (task) => [valued(task, task.baseline_value), element("div", "quiet optional", task.baseline.replaceAll("_", " "))] },
  { title: "So far", cell: verdict },
  { title: "Checked", class: "number optional", cell: (task) => task.cases.toLocaleString("en") },
  { title: "Had a prediction", class: "number optional", cell: (task) => task.coverage !== null && percent(task.coverage) },
];

export function draw(scores) {
  if (!scores) return null;
  const tasks = scores.tasks.filter((task) => task.verdict);
  const title = element("h2", "", "Accuracy", element("small", "", "the last 24 hours"));
  if (!tasks.length) return [title, empty("Nothing is scored yet. A prediction is checked once what it foretold has happened.")];
  return element(
    "div",
    "reading",
    title,
    element("ul", "sentences", scores.sentences.map((sentence) => element("li", "", sentence))),
    element("div", "scroll", table(COLUMNS, tasks)),
    tasks.some((task) => task.truth_is_rebuilt) && element("p", "quiet", "* Checked against stop visits rebuilt from taps, not observed ones."),
    tasks.some((task) => task.truth_is_inferred) && element("p", "quiet", "~ Checked against inferred outcomes, as riders do not tap off."),
    element("p", "quiet", "Each prediction is checked against what then happened. Its rival is the best simple rule, or the agency's own prediction, on the same cases. One day is too short for a firm verdict: ridecast report gives that."),
  );
}
