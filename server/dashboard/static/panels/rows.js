// A list of buttons, each with a name, a badge and a line of detail.

import { element, setText, syncChildren } from "../dom.js";

/** A row is `{key, name, label, tone, detail, press}`, with `pressed` where it toggles. */
export function showRows(list, rows) {
  syncChildren(list, rows, create, update);
}

function create() {
  const parts = ["name", "badge", "detail"].map((part) => element("span", part));
  return element("li", "", element("button", "row", ...parts));
}

function update(item, row) {
  const button = item.firstChild;
  const [name, badge, detail] = button.children;
  setText(name, row.name);
  setText(badge, row.label);
  setText(detail, row.detail);
  badge.dataset.tone = row.tone;
  button.onclick = row.press;
  if ("pressed" in row) button.setAttribute("aria-pressed", row.pressed);
}
