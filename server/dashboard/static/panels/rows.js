// A list of rows, each with a name, a badge, some text and buttons.

import { byId, element, setText, syncChildren } from "../dom.js";

export const MOST_ROWS = 100; // Nobody reads more, and each costs time at every update.

/**
 * A row is `{key, name, label, tone, detail, press}`, and may have `lead`, `urgency`, `pressed` and
 * `actions`. `note` stands below the list.
 */
export function showRows(id, rows, note = "") {
  syncChildren(byId(id), rows, create, update);
  setText(byId(`${id}-note`), note);
}

/** An action is `{key, label, press}`, and changes something on the server. */
export function showActions(parent, actions) {
  syncChildren(parent, actions, () => element("button"), (button, { key, label = key, press }) => {
    setText(button, label);
    button.onclick = press;
  });
}

function create() {
  const parts = ["name", "badge", "lead", "detail"].map((part) => element("span", part));
  return element("li", "", element("button", "row", ...parts), element("div", "actions write"));
}

function update(item, row) {
  const [button, actions] = item.children;
  const [name, badge, lead, detail] = button.children;
  setText(name, row.name);
  setText(badge, row.label);
  setText(lead, row.lead ?? "");
  setText(detail, row.detail);
  badge.dataset.tone = row.tone;
  button.onclick = row.press;
  if ("urgency" in row) item.dataset.urgency = row.urgency;
  if ("pressed" in row) button.setAttribute("aria-pressed", row.pressed);
  if ("actions" in row) showActions(actions, row.actions);
}
