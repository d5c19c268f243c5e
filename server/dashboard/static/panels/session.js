// The token comes from `#token=` or the form, and lasts as long as the tab.

import { byId, setText } from "../dom.js";

const KEY = "fleetloc.token";

export function mountSession(store) {
  store.watch(["token", "refusal"], show);
  store.watch(["token"], ({ token }) => remember(token));
  store.watch(["me"], ({ me }) => {
    document.body.dataset.role = me?.role ?? "";
    setText(byId("me"), me ? [...new Set([me.name, me.role])].join(" · ") : "");
  });
  byId("sign-in").addEventListener("submit", (event) => {
    event.preventDefault();
    const token = byId("token").value.trim();
    event.target.reset();
    store.useToken(token || null);
  });
  byId("sign-out").addEventListener("click", () => store.useToken(null));
  addEventListener("hashchange", () => store.useToken(takeFromAddress() ?? store.state.token));
  store.useToken(takeFromAddress() ?? remembered());
  show(store.state);
}

function show({ token, refusal }) {
  byId("sign-in").hidden = Boolean(token);
  byId("room").hidden = byId("sign-out").hidden = !token;
  setText(byId("refusal"), refusal);
  if (!token) byId("token").focus();
}

/** Removes it too, so that it reaches no bookmark or screenshot. */
function takeFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token !== null) history.replaceState(null, "", location.pathname + location.search);
  return token || null;
}

function remembered() {
  try {
    return sessionStorage.getItem(KEY);
  } catch {
    return null;
  }
}

function remember(token) {
  try {
    if (token) sessionStorage.setItem(KEY, token);
    else sessionStorage.removeItem(KEY);
  } catch {
    // Where the browser forbids storage, a reload asks again.
  }
}
