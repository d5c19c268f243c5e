// All that the page knows.

const SIGNED_OUT = {
  token: null,
  refusal: "", // Why the last token was given up.
  connection: "connecting", // Then "live" or "lost".
  heardAt: null, // The Date of the last news of the fleet.
  vehicles: [],
  alerts: [],
  maps: null, // Null until the server has listed them.
  mapName: null,
  drawing: null, // Of the map that mapName names.
  mapFault: "",
  selected: null, // A vehicle's id.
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
    if (token === null || token !== this.state.token) this.set({ ...SIGNED_OUT, token, refusal });
  }

  showMap(mapName) {
    if (mapName !== this.state.mapName) this.set({ mapName, drawing: null, mapFault: "" });
  }

  /** Selects a vehicle and turns to its map. Any other id clears the selection. */
  select(id) {
    const vehicle = this.state.vehicles.find((each) => each.id === id);
    if (this.state.maps?.some((map) => map.name === vehicle?.map)) this.showMap(vehicle.map);
    this.set({ selected: vehicle?.id ?? null });
  }
}
