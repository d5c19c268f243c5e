// Loads what a view shows, for as long as it is shown.

const REFRESH_MS = 2_000;

/**
 * Asks `fetch(state)` when one of `keys` changes and now and then, while `wanted(state)`. Only the newest
 * answer reaches `show(answer, fault)`. Gives a function that asks at once.
 */
export function keepLoaded(store, { keys, wanted, fetch, show }) {
  let newest = 0;
  let timer = null;
  async function load() {
    const mine = ++newest;
    clearTimeout(timer);
    if (!store.state.api || !wanted(store.state)) return;
    const outcome = await fetch(store.state).then(
      (answer) => [answer, ""],
      (error) => [null, `Cannot load this (${error.message}). Trying again.`],
    );
    if (mine !== newest) return;
    timer = setTimeout(load, REFRESH_MS);
    show(...outcome);
  }
  store.watch(["api", "edits", ...keys], load);
  return load;
}
