// Light or dark: as the system has it, until the user chooses.

import { byId, onClick, setText } from "../dom.js";

const KEY = "fleetloc.theme";
const NEXT = { auto: "dark", dark: "light", light: "auto" };

export function mountTheme(store) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  function apply() {
    const { theme } = store.state;
    const dark = theme === "auto" ? system.matches : theme === "dark";
    document.documentElement.toggleAttribute("data-dark", dark);
    setText(byId("theme"), `Theme: ${theme}`);
  }
  system.addEventListener("change", apply);
  store.watch(["theme"], apply);
  onClick("theme", () => store.set({ theme: NEXT[store.state.theme] }));
  try {
    if (localStorage.getItem(KEY) in NEXT) store.set({ theme: localStorage.getItem(KEY) });
    store.watch(["theme"], ({ theme }) => localStorage.setItem(KEY, theme));
  } catch {
    // Where the browser forbids storage, the choice lasts until a reload.
  }
  apply();
}
