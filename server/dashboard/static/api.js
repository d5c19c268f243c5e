// The server's HTTP API. Addresses are relative, so the page also works under a proxy's prefix.

// The server writes at least once a second. A pulled cable closes nothing, so silence must count as loss.
const SILENCE_MS = 6_000;
const REQUEST_MS = 60_000; // A large map over a poor link.

export class Refused extends Error {}

/** A tag for templates that keeps each value within its part of the address. */
export const route = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export class Api {
  #token;
  #closing = new AbortController();

  constructor(token) {
    this.#token = token;
  }

  get closed() {
    return this.#closing.signal.aborted;
  }

  close() {
    this.#closing.abort();
  }

  async get(path) {
    return (await this.#open(path, AbortSignal.timeout(REQUEST_MS))).json();
  }

  async send(method, path, body = {}) {
    return (await this.#open(path, AbortSignal.timeout(REQUEST_MS), method, JSON.stringify(body))).json();
  }

  async file(path) {
    return (await this.#open(path, AbortSignal.timeout(REQUEST_MS))).blob();
  }

  /** The items of every page. */
  async list(path) {
    let page = await this.get(path);
    const items = page.items;
    while (page.next) {
      page = await this.get(path + (path.includes("?") ? "&" : "?") + route`cursor=${page.next}`);
      items.push(...page.items);
    }
    return items;
  }

  /** Calls `receive(name, data)` for each server-sent event. EventSource could not send the token. */
  async listen(path, receive) {
    const silence = new AbortController();
    const countSilence = () => setTimeout(() => silence.abort(), SILENCE_MS);
    let timer = countSilence();
    try {
      const response = await this.#open(path, silence.signal);
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let unfinished = "";
      for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
        clearTimeout(timer);
        timer = countSilence();
        const blocks = (unfinished + chunk.value).split(/\r?\n\r?\n/);
        unfinished = blocks.pop();
        for (const block of blocks) {
          const data = field(block, "data");
          if (data) receive(field(block, "event"), JSON.parse(data));
        }
      }
    } finally {
      clearTimeout(timer);
      silence.abort();
    }
  }

  async #open(path, signal, method = "GET", body = null) {
    if (!/^[!-~]+$/.test(this.#token)) throw new Refused(); // No header could carry it.
    const response = await fetch(`api/v1/${path}`, {
      method,
      body,
      headers: { Authorization: `Bearer ${this.#token}`, "Content-Type": "application/json" },
      signal: AbortSignal.any([signal, this.#closing.signal]),
    });
    if (response.status === 401) throw new Refused();
    if (response.ok) return response;
    const fault = await response.json().catch(() => null);
    throw new Error(fault?.detail ?? `the server answered ${response.status}`);
  }
}

function field(block, name) {
  const lines = block.split(/\r?\n/).filter((line) => line.startsWith(`${name}:`));
  return lines.map((line) => line.slice(name.length + 1).trimStart()).join("\n");
}
