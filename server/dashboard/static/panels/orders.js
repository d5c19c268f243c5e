// Asks before a change, sends it, and says how it went.

import { byId, element, onClick, setText } from "../dom.js";

const NOTICE_MS = 5_000;

export function mountOrders(store) {
  let timer = null;
  store.watch(["notice"], ({ notice }) => {
    setText(byId("notice"), notice?.text ?? "");
    byId("notice").dataset.tone = notice?.tone ?? "";
    clearTimeout(timer);
    if (notice) timer = setTimeout(() => store.set({ notice: null }), NOTICE_MS);
  });
  store.watch(["token"], () => byId("question").close());
  onClick("decline", () => byId("question").close());
}

/** Runs `send(api)`. Gives what went wrong, if anything. `done` is a text, or makes one from the answer. */
export async function order(store, send, done) {
  try {
    const answer = await send(store.state.api);
    const text = done instanceof Function ? done(answer) : done;
    store.set({ notice: text && { text }, edits: store.state.edits + 1 });
    return "";
  } catch (error) {
    const text = `That did not work: ${error.message}`;
    if (!byId("question").open) store.set({ notice: { text, tone: "bad" } });
    return text;
  }
}

/** A field is a `label` and the properties of its input. `send(api, values)` gets the values by name. */
export function ask(store, { title, text, fields = [], verb, send, done }) {
  setText(byId("question-title"), title);
  setText(byId("question-text"), text);
  setText(byId("question-fault"), "");
  setText(byId("confirm"), verb);
  const labelled = ({ label, ...input }) =>
    element("label", "", label, Object.assign(element("input"), input));
  byId("question-fields").replaceChildren(...fields.map(labelled));
  byId("answer").onsubmit = async (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    byId("confirm").disabled = true; // A second rollback would go back two versions.
    const fault = await order(store, (api) => send(api, values), done);
    byId("confirm").disabled = false;
    setText(byId("question-fault"), fault);
    if (!fault) byId("question").close();
  };
  byId("question").showModal();
}
