// Draws a map's layers on a Leaflet map. Users' text only ever becomes `textContent`.
async function geokrige(map, data) {
  const [height, width] = data.shape, [west, south, east, north] = data.box;
  const projection = map.options.crs.projection;
  const place = (x, y) => projection.unproject(L.point(x, y));
  const bounds = L.latLngBounds(place(west, south), place(east, north));
  map.fitBounds(bounds, {animate: false});

  // Arrays come as float32, a plane of bytes at a time, deflated, in base64.
  async function unpack(text) {
    const packed = new Blob([Uint8Array.from(atob(text), c => c.charCodeAt(0))]).stream();
    const planes = new Uint8Array(
      await new Response(packed.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
    const bytes = new Uint8Array(planes.length), n = planes.length / 4;
    for (let i = 0; i < planes.length; i++) bytes[i] = planes[(i % 4) * n + (i >> 2)];
    return new Float32Array(bytes.buffer);
  }
  const [rows, columns] = await Promise.all(data.mesh.map(unpack));
  for (const layer of data.layers) layer.values = await unpack(layer.values);
  const nodes = Math.sqrt(rows.length);

  // The number of the cell at a point of the projection, or -1.
  function cell(x, y) {
    const u = (x - west) / (east - west) * (nodes - 1), v = (y - south) / (north - south) * (nodes - 1);
    if (!(u >= 0 && v >= 0 && u < nodes - 1 && v < nodes - 1)) return -1;
    const k = Math.floor(v) * nodes + Math.floor(u), s = u % 1, t = v % 1;
    const at = m => (1 - t) * ((1 - s) * m[k] + s * m[k + 1]) + t * ((1 - s) * m[k + nodes] + s * m[k + nodes + 1]);
    const row = Math.floor(at(rows)), column = Math.floor(at(columns));
    return row >= 0 && row < height && column >= 0 && column < width ? row * width + column : -1;
  }

  function color(layer, value) {
    const share = Math.min(Math.max((value - layer.low) / (layer.high - layer.low), 0), 1);
    return layer.colors[Math.round(share * (layer.colors.length - 1))];
  }
  function format(layer, value) {
    if (layer.probability) return `${Number((100 * value).toFixed(1))}%`;
    const extra = Math.log10(Math.abs(layer.high) / (layer.high - layer.low));
    const digits = Math.min(4 + Math.max(Math.round(extra), 0), 7);
    return value.toLocaleString("en", {maximumSignificantDigits: digits});
  }
  function add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  let shown = data.layers[0];
  const overlay = L.gridLayer({bounds, noWrap: true, opacity: 0.85, zIndex: 100, minZoom: -40, maxZoom: 40});
  overlay._isValidTile = () => true;  // Leaflet would refuse tiles beyond the antimeridian
  overlay.createTile = ({x, y, z}) => {
    const tile = Object.assign(document.createElement("canvas"), {width: 256, height: 256});
    const context = tile.getContext("2d"), image = context.createImageData(256, 256);
    const {transformation} = map.options.crs, scale = map.options.crs.scale(z);
    const [first, next] = [0, 1].map(
      d => transformation.untransform(L.point((x + d) * 256 + 0.5, (y + d) * 256 + 0.5), scale));
    const step = (next.x - first.x) / 256;
    for (let i = 0; i < 256 * 256; i++) {
      const k = cell(first.x + (i & 255) * step, first.y - (i >> 8) * step);
      if (k >= 0 && !isNaN(shown.values[k])) image.data.set(color(shown, shown.values[k]), 4 * i);
    }
    context.putImageData(image, 0, 0);
    return tile;
  };
  overlay.addTo(map);

  const samples = L.featureGroup().addTo(map), renderer = L.canvas({tolerance: 2});
  const radius = data.samples.length > 5000 ? 2 : data.samples.length > 500 ? 3 : 5;
  for (const [x, y, value, name, text] of data.samples) {
    const fillColor = value === null ? "white" : `rgb(${color(data.scale, value).slice(0, 3)})`;
    L.circleMarker(place(x, y), {renderer, radius, fillColor, fillOpacity: 1, color: "white", weight: 1,
                                 bubblingMouseEvents: false})
      .on("click", () => describe(place(x, y), name, text)).addTo(samples);
  }

  function describe(latlng, name, text) {
    const {x, y} = projection.project(latlng), k = cell(x, y);
    const table = Object.assign(document.createElement("table"), {className: "gk-values"});
    const line = (label, value, className = "") => {
      const row = add(table, "tr", {className});
      add(row, "th", {textContent: label});
      add(row, "td", {textContent: value});
    };
    if (name) line(name, "", "gk-head");
    if (text) line(data.measured, text);
    const known = k < 0 ? [] : data.layers.filter(layer => !isNaN(layer.values[k]));
    const {lat, lng} = latlng.wrap();
    const where = data.plain ? [x, y].map(c => Number(c.toPrecision(7))) : [lat, lng].map(c => `${c.toFixed(5)}°`);
    if (known.length) line(`The map at ${where.join(", ")}`, "", "gk-head");
    for (const layer of known) line(layer.title, format(layer, layer.values[k]));
    if (table.rows.length) L.popup({maxWidth: 440, maxHeight: 320}).setLatLng(latlng).setContent(table).openOn(map);
  }
  map.on("click", event => describe(event.latlng));

  const panel = L.DomUtil.create("div", "gk-panel"), choice = add(panel, "select", {ariaLabel: "Layer"});
  for (const layer of data.layers) add(choice, "option", {textContent: layer.title});
  const [title, ramp, ticks] = ["title", "ramp", "ticks"].map(c => add(panel, "div", {className: `gk-${c}`}));
  choice.onchange = () => {
    shown = data.layers[choice.selectedIndex];
    title.textContent = shown.title;
    ramp.style.background = `linear-gradient(to right, ${shown.colors.map(c => `rgb(${c.slice(0, 3)})`)})`;
    ticks.replaceChildren();
    ["≤ ", "", "≥ "].forEach((sign, i) => add(ticks, "span", {textContent:
      (shown.probability ? "" : sign) + format(shown, shown.low + i / 2 * (shown.high - shown.low))}));
    overlay.redraw();
  };
  choice.onchange();
  add(add(panel, "label", {textContent: "Opacity"}), "input", {
    type: "range", min: 0, max: 100, value: 85, oninput: e => overlay.setOpacity(e.target.value / 100)});
  if (data.samples.length) {
    add(add(panel, "label", {textContent: "Samples"}), "input", {
      type: "checkbox", checked: true, onchange: e => e.target.checked ? samples.addTo(map) : samples.remove()});
  }
  add(panel, "div", {className: "gk-note", textContent: data.notes.join(" ")});
  L.DomEvent.disableClickPropagation(panel).disableScrollPropagation(panel);
  Object.assign(L.control({position: "topright"}), {onAdd: () => panel}).addTo(map);
}
