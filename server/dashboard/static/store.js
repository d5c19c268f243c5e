// All that the page knows.

const SIGNED_OUT = {
  token: null,
  api: null,
  me: null, // The name and role of the token.
  refusal: "", // Why the last token was given up.
  connection: "connecting", // Then "live" or "lost".
  heardAt: null, // The Date of the last message about the fleet.
  vehicles: [],
  alerts: [],
  maps: null, // Null until the server has listed them.
  mapName: null,
  drawing: null, // Of the map that mapName names.
  mapFault: "",
  reflectors: null, // Of that map, with their health.
  zones: [],
  quality: null,
  heat: false, // Whether the quality is shown.
  showsPersistence: false, // Whether the cells are coloured by their persistence.
  diff: null, // The changes of a version that is being reviewed.
  selected: null, // A vehicle's id.
  track: [], // Its stored poses.
  moment: null, // The one of those that the time slider points at; null for the present.
  place: null, // The x, y and label of an alert that was jumped to.
  sketch: null, // The points that the user is picking on the map.
  tab: "fleet",
  search: "",
  theme: "auto",
  notice: null,
  edits: 0, // Counts what this page has changed on the server, so that views load afresh.
};

const NO_MAP = {
  drawing: null, mapFault: "", reflectors: null, zones: [], quality: null, diff: null,
  place: null, sketch: null,
};

export class Store {
  state = SIGNED_OUT;
  #watchers = [];

  /** Calls `react(state)` whenever one of `keys` gets a new value. */
  watch(keys, react) {
    this.#watchers.push({ keys, react });
  }

  set(changes) {
    const before = this.state;
    const after = (this.state = { ...before, ...changes });
    for (const { keys, react } of this.#watchers) {
      if (keys.some((key) => before[key] !== after[key])) react(this.state);
    }
  }

  /** Forgets all that the previous token showed. */
  useToken(token, refusal = "") {
    if (token === null || token !== this.state.token) {
      this.set({ ...SIGNED_OUT, theme: this.state.theme, token, refusal });
    }
  }

  showMap(mapName) {
    if (mapName !== this.state.mapName) this.set({ mapName, ...NO_MAP });
  }

  /** Selects a vehicle and turns to its map. Any other id clears the selection. */
  select(id) {
    const vehicle = this.state.vehicles.find((each) => each.id === id);
    if (this.state.maps?.some((map) => map.name === vehicle?.map)) this.showMap(vehicle.map);
    const selected = vehicle?.id ?? null;
    if (selected !== this.state.selected) this.set({ selected, track: [], moment: null, sketch: null });
    this.set({ place: null });
  }
}
