// Single keys for what a dispatcher does most. The help dialog lists them.

import { go } from "./address.js";
import { togglePlay } from "./clock.js";
import { byId, onAction } from "./dom.js";
import { toggleMyRoutes } from "./my_routes.js";
import { room } from "./room.js";
import { step } from "./timeline.js";

const focusedAlert = () => document.activeElement.closest(".alert");

function moveInAlerts(sibling) {
  const next = focusedAlert() ? focusedAlert()[sibling] : byId("alerts").firstElementChild;
  next?.querySelector("a")?.focus();
}

function acknowledge() {
  const alert = focusedAlert();
  // It is about to go to the end of the list, and the focus should not go with it.
  moveInAlerts("nextElementSibling");
  alert?.querySelector("button").click();
}

const KEYS = {
  "/": () => byId("search").focus(),
  "?": () => byId("help").showModal(),
  1: () => go({ view: "lines" }),
  2: () => go({ view: "map" }),
  3: () => go({ view: "demand" }),
  4: () => go({ view: "accuracy" }),
  j: () => moveInAlerts("nextElementSibling"),
  k: () => moveInAlerts("previousElementSibling"),
  a: acknowledge,
  m: toggleMyRoutes,
  p: () => room.setup.timeline && togglePlay(),
  "[": () => step(-60),
  "]": () => step(60),
};

document.addEventListener("keydown", (event) => {
  const isTyping = event.target.closest("input:not([type=range]), select, dialog");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(KEYS, event.key)) return;
  event.preventDefault();
  KEYS[event.key]();
});
onAction("help", KEYS["?"]);
onAction("skip", () => byId("view").focus());
