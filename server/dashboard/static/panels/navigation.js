// The tabs, and the keys that work anywhere.

import { byId } from "../dom.js";

export function mountNavigation(store) {
  const buttons = [...document.querySelectorAll("[data-tab]")];
  function show({ tab }) {
    for (const button of buttons) {
      button.setAttribute("aria-current", button.dataset.tab === tab);
      byId(`${button.dataset.tab}-tab`).hidden = button.dataset.tab !== tab;
    }
  }
  for (const button of buttons) button.onclick = () => store.set({ tab: button.dataset.tab, diff: null });
  store.watch(["tab"], show);
  show(store.state);
  // On a phone the lists are below the map, which must come into view when something on it is picked.
  for (const key of ["selected", "place", "sketch", "diff"]) {
    store.watch([key], (state) => state[key] && byId("room").scrollTo({ top: 0 }));
  }

  const keys = {
    ...Object.fromEntries(buttons.map((button, i) => [i + 1, () => button.click()])),
    f: () => byId("fit").click(),
    q: () => byId("heat").click(),
    p: () => byId("persistence").click(),
    "/": () => {
      buttons[0].click();
      byId("search").focus();
    },
    Escape: () => (store.state.sketch ? store.set({ sketch: null }) : store.select(null)),
  };
  addEventListener("keydown", (event) => {
    const typing = event.target.matches("input:not([type=range]), select") || byId("question").open;
    if (typing || event.ctrlKey || event.metaKey || event.altKey || !(event.key in keys)) return;
    event.preventDefault();
    keys[event.key]();
  });
}
