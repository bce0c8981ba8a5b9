// The search box.

import { address, go } from "./address.js";
import { byId, element, onAction, patch } from "./dom.js";
import { request } from "./server.js";

const PAUSE_MS = 120;
const MOST_MATCHES = 12;
const [input, list] = [byId("search"), byId("matches")];

let matches = [];
let chosen = 0;
// The text that the matches are for.
let answered = "";
let timer = null;

function show(ifNone = "Nothing matches.") {
  list.hidden = !answered;
  input.setAttribute("aria-expanded", String(!list.hidden));
  input.setAttribute("aria-activedescendant", !list.hidden && matches.length ? `match-${chosen}` : "");
  const option = (match, n) =>
    element(
      "li",
      { id: `match-${n}`, role: "option", "aria-selected": String(n === chosen), "data-action": "match", "data-number": String(n) },
      element("span", "kind", match.kind),
      element("b", "", match.name),
      element("small", "", match.detail),
    );
  patch(list, matches.length ? matches.map(option) : element("li", "empty", ifNone));
  byId(`match-${chosen}`)?.scrollIntoView({ block: "nearest" });
}

async function look() {
  const text = input.value.trim();
  const found = text ? await request("api/search", { q: text, limit: MOST_MATCHES, at: address.at }).catch(() => null) : [];
  if (text !== input.value.trim()) return;
  [matches, chosen, answered] = [found ?? [], 0, text];
  show(found ? undefined : "The server does not answer.");
}

function close() {
  [matches, answered, input.value] = [[], "", ""];
  show();
}

function open(match) {
  if (!match) return;
  close();
  go({ view: match.kind, [match.kind]: match.id });
  byId("view").focus({ preventScroll: true });
}

input.oninput = () => {
  clearTimeout(timer);
  timer = setTimeout(look, PAUSE_MS);
};
input.onkeydown = async (event) => {
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (move && matches.length) {
    event.preventDefault();
    chosen = (chosen + move + matches.length) % matches.length;
    show();
  } else if (event.key === "Enter") {
    if (answered !== input.value.trim()) await look();
    open(matches[chosen]);
  } else if (event.key === "Escape") input.blur();
};
input.onblur = close;
// Or the box would lose the focus, and close, before the click.
list.onmousedown = (event) => event.preventDefault();
onAction("match", ({ number }) => open(matches[number]));
