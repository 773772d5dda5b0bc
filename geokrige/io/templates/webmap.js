// Draws a map's layers on a Leaflet map. Users' text only ever becomes `textContent`.
//
// `data` comes from io/write/webmap.py. Its x and y are in the page's projection.
//   shape     The number of rows and of columns of cells.
//   box       The west, south, east and north edges of the mesh.
//   plain     Whether the projection is the map's own coordinates, and not Web Mercator.
//   mesh      Two packed arrays: the fractional row and column at each node of a square lattice.
//   layers    For each band: title, packed values, and the key of its scale.
//   scales    By layer: stops, classed, names (of classes, or null), cyclic, colors (RGBA bytes from
//             end to end), ticks, thresholds and probability. io/color_scales.py explains them.
//   samples   For each: x, y, value or null, name, and the value as text.
//   sampleScale, sampleRadius   The samples' colours, and their dots' largest radius on the ground.
//   measured  The label of a sample's value.
//   notes     Sentences for the foot of the panel.
async function geokrige(map, data) {
  const TILE_SIDE = 256;  // in pixels
  const PANEL_WIDTH = 320;  // in pixels, with its margin
  const OPACITY_PERCENT = 85;
  const NO_CELL = -1;
  const CONTOUR_COLOR = [0, 0, 0, 255];
  // A dot's radius, in pixels: too small to draw, large enough for a colour, and the largest.
  const FAINTEST_DOT = 0.4;
  const COLORED_DOT = 2.5;
  const LARGEST_DOT = 5;

  const [height, width] = data.shape;
  const [west, south, east, north] = data.box;
  const projection = map.options.crs.projection;
  const bounds = L.latLngBounds(toLatLng(west, south), toLatLng(east, north));
  const panelRoom = map.getSize().x > 3 * PANEL_WIDTH ? PANEL_WIDTH : 0;
  map.fitBounds(bounds, {animate: false, paddingBottomRight: [panelRoom, 0]});

  const [meshRows, meshColumns] = await Promise.all(data.mesh.map(unpack));
  const nodesPerSide = Math.sqrt(meshRows.length);
  for (const layer of data.layers) {
    layer.values = await unpack(layer.values);
    layer.scale = data.scales[layer.scale];
  }

  let activeLayer = data.layers[0];
  const overlay = makeOverlay().addTo(map);
  const markers = makeMarkers();
  const sampleSwitch = makeElement("input", {type: "checkbox", checked: true, onchange: showMarkers});
  const sampleHint = makeElement("span", {className: "gk-hint"});
  showMarkers();
  map.on("zoomend", showMarkers);
  map.on("click", event => openPopup(event.latlng));
  makePanel().addTo(map);

  function toLatLng(x, y) {
    return projection.unproject(L.point(x, y));
  }

  // The inverse of `_pack` in webmap.py: from base64, inflated, and with its bytes unshuffled.
  async function unpack(text) {
    const deflated = Uint8Array.from(atob(text), character => character.charCodeAt(0));
    const inflating = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytePlanes = new Uint8Array(await new Response(inflating).arrayBuffer());
    const valueCount = bytePlanes.length / 4;
    const bytes = new Uint8Array(bytePlanes.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = bytePlanes[(i % 4) * valueCount + (i >> 2)];
    return new Float32Array(bytes.buffer);
  }

  // The index in a layer's values of the cell at a point of the projection, or NO_CELL.
  function cellAt(x, y) {
    const lastNode = nodesPerSide - 1;
    const meshX = (x - west) / (east - west) * lastNode;
    const meshY = (y - south) / (north - south) * lastNode;
    if (!(meshX >= 0 && meshY >= 0 && meshX < lastNode && meshY < lastNode)) return NO_CELL;
    const row = Math.floor(interpolate(meshRows, meshX, meshY));
    const column = Math.floor(interpolate(meshColumns, meshX, meshY));
    const isInside = row >= 0 && row < height && column >= 0 && column < width;
    return isInside ? row * width + column : NO_CELL;
  }

  // Bilinear interpolation between the four nodes around a point, which is in steps of the mesh.
  function interpolate(nodeValues, meshX, meshY) {
    const southWest = Math.floor(meshY) * nodesPerSide + Math.floor(meshX);
    const northWest = southWest + nodesPerSide;
    const eastward = meshX % 1;
    const northward = meshY % 1;
    const onSouth = (1 - eastward) * nodeValues[southWest] + eastward * nodeValues[southWest + 1];
    const onNorth = (1 - eastward) * nodeValues[northWest] + eastward * nodeValues[northWest + 1];
    return (1 - northward) * onSouth + northward * onNorth;
  }

  function colorOf(scale, value) {
    const step = Math.floor(positionOf(scale, value) * scale.colors.length);
    return scale.colors[Math.min(Math.max(step, 0), scale.colors.length - 1)];
  }

  // Where a value lies along the legend, from 0 to 1, or past those.
  function positionOf({stops, classed, names, cyclic}, value) {
    if (names) return (stops.indexOf(value) + 0.5) / stops.length;
    if (cyclic) return (value / stops.at(-1) % 1 + 1) % 1;
    if (classed) return (countBelow(stops, value) + 0.5) / (stops.length + 1);
    const above = Math.min(Math.max(countBelow(stops, value), 1), stops.length - 1);
    const share = (value - stops[above - 1]) / (stops[above] - stops[above - 1]);
    return (above - 1 + share) / (stops.length - 1);
  }

  // How many of some rising numbers a value exceeds. They are compared as float32, which cells are.
  function countBelow(numbers, value) {
    let count = 0;
    while (count < numbers.length && Math.fround(numbers[count]) < Math.fround(value)) count++;
    return count;
  }

  function cssColor(rgba) {
    return `rgb(${rgba.slice(0, 3)})`;
  }

  // Four digits, and up to the seven of a float32 where values differ only in their later ones.
  function formatValue(scale, value) {
    if (scale.names) return scale.names[scale.stops.indexOf(value)];
    if (scale.probability) return `${Number((100 * value).toFixed(1))}%`;
    const span = scale.stops.at(-1) - scale.stops[0];
    const sharedDigits = span ? Math.log10(Math.abs(scale.stops.at(-1)) / span) : 0;
    const digits = Math.min(4 + Math.max(Math.round(sharedDigits), 0), 7);
    return value.toLocaleString("en", {maximumSignificantDigits: digits});
  }

  function makeElement(tag, properties = {}) {
    return Object.assign(document.createElement(tag), properties);
  }

  function addElement(parent, tag, properties = {}) {
    return parent.appendChild(makeElement(tag, properties));
  }

  function makeOverlay() {
    const tiles = L.gridLayer({
      bounds, noWrap: true, opacity: OPACITY_PERCENT / 100, zIndex: 100, minZoom: -40, maxZoom: 40});
    tiles._isValidTile = () => true;  // Leaflet would refuse tiles beyond the antimeridian
    tiles.createTile = drawTile;
    return tiles;
  }

  // Paints each pixel in the colour of the cell under its centre, or black at a threshold.
  function drawTile({x: tileColumn, y: tileRow, z: zoom}) {
    const crs = map.options.crs;
    const firstPixelOf = (column, row) => crs.transformation.untransform(
      L.point(column * TILE_SIDE + 0.5, row * TILE_SIDE + 0.5), crs.scale(zoom));
    const origin = firstPixelOf(tileColumn, tileRow);
    const pixelSize = (firstPixelOf(tileColumn + 1, tileRow + 1).x - origin.x) / TILE_SIDE;

    const canvas = makeElement("canvas", {width: TILE_SIDE, height: TILE_SIDE});
    const context = canvas.getContext("2d");
    const image = context.createImageData(TILE_SIDE, TILE_SIDE);
    for (let row = 0; row < TILE_SIDE; row++) {
      for (let column = 0; column < TILE_SIDE; column++) {
        const x = origin.x + column * pixelSize;
        const y = origin.y - row * pixelSize;
        const cell = cellAt(x, y);
        if (!hasValue(activeLayer, cell)) continue;
        const value = activeLayer.values[cell];
        const neighbors = [cellAt(x + pixelSize, y), cellAt(x, y - pixelSize)];
        const isOnContour = neighbors.some(other => crossesThreshold(value, other));
        const color = isOnContour ? CONTOUR_COLOR : colorOf(activeLayer.scale, value);
        image.data.set(color, 4 * (row * TILE_SIDE + column));
      }
    }
    context.putImageData(image, 0, 0);
    return canvas;
  }

  function crossesThreshold(value, otherCell) {
    const {scale: {thresholds}, values} = activeLayer;
    return hasValue(activeLayer, otherCell)
      && countBelow(thresholds, value) !== countBelow(thresholds, values[otherCell]);
  }

  function hasValue(layer, cell) {
    return cell !== NO_CELL && !isNaN(layer.values[cell]);
  }

  function makeMarkers() {
    const group = L.featureGroup();
    const style = {renderer: L.canvas({tolerance: 3}), weight: 1, bubblingMouseEvents: false};
    for (const [x, y, value, name, valueText] of data.samples) {
      const valueColor = value === null ? "white" : cssColor(colorOf(data.sampleScale, value));
      const place = toLatLng(x, y);
      L.circleMarker(place, {...style, valueColor})
        .on("click", () => openPopup(place, name, valueText))
        .addTo(group);
    }
    return group;
  }

  // Sizes the dots for the zoom, so that the map always shows between them.
  function showMarkers() {
    const crs = map.options.crs;
    const xInPixels = x => crs.transformation.transform(L.point(x, 0), crs.scale(map.getZoom())).x;
    const roomyRadius = xInPixels(data.sampleRadius ?? Infinity) - xInPixels(0);
    const radius = Math.min(roomyRadius, LARGEST_DOT);
    const isColored = radius >= COLORED_DOT;
    sampleHint.textContent = isColored ? "" : "zoom in to see their values";
    markers.remove();
    if (!sampleSwitch.checked || radius < FAINTEST_DOT) return;
    markers.eachLayer(marker => marker.setStyle({
      radius,
      stroke: isColored,
      color: "#333",
      fillColor: isColored ? marker.options.valueColor : "white",
      // Leaflet draws no radius under one pixel, so a smaller dot is fainter instead.
      fillOpacity: Math.min(radius ** 2, 1),
    }));
    markers.addTo(map);
  }

  // Shows every layer's value at a place, under the sample's own if one was clicked.
  function openPopup(place, sampleName, sampleValueText) {
    const table = makeElement("table", {className: "gk-values"});
    const addRow = (label, value, className = "") => {
      const row = addElement(table, "tr", {className});
      addElement(row, "th", {textContent: label});
      addElement(row, "td", {textContent: value});
    };
    if (sampleName) addRow(sampleName, "", "gk-head");
    if (sampleValueText) addRow(data.measured, sampleValueText);

    const {x, y} = projection.project(place);
    const cell = cellAt(x, y);
    const layers = data.layers.filter(layer => hasValue(layer, cell));
    if (layers.length) addRow(`The map at ${formatPlace(place)}`, "", "gk-head");
    for (const layer of layers) addRow(layer.title, formatValue(layer.scale, layer.values[cell]));
    if (table.rows.length) {
      L.popup({maxWidth: 440, maxHeight: 320}).setLatLng(place).setContent(table).openOn(map);
    }
  }

  function formatPlace(place) {
    if (data.plain) {
      const {x, y} = projection.project(place);
      return `${Number(x.toPrecision(7))}, ${Number(y.toPrecision(7))}`;
    }
    const {lat, lng} = place.wrap();
    return `${lat.toFixed(5)}°, ${lng.toFixed(5)}°`;
  }

  // The control with the choice of layer, the legend, the switches and the notes.
  function makePanel() {
    const panel = L.DomUtil.create("div", "gk-panel");
    const choice = addElement(panel, "select", {ariaLabel: "Layer"});
    for (const layer of data.layers) addElement(choice, "option", {textContent: layer.title});
    const legend = {
      title: addElement(panel, "div", {className: "gk-title"}),
      ramp: addElement(panel, "div", {className: "gk-ramp"}),
      classes: addElement(panel, "div", {className: "gk-classes"}),
    };
    choice.onchange = () => {
      activeLayer = data.layers[choice.selectedIndex];
      fillLegend(legend, activeLayer);
      overlay.redraw();
    };
    choice.onchange();

    addElement(addElement(panel, "label", {textContent: "Opacity"}), "input", {
      type: "range", min: 0, max: 100, value: OPACITY_PERCENT,
      oninput: event => overlay.setOpacity(event.target.value / 100)});
    if (data.samples.length) {
      addElement(panel, "label", {textContent: "Samples"}).append(sampleSwitch, sampleHint);
    }
    addElement(panel, "div", {className: "gk-note", textContent: data.notes.join(" ")});
    L.DomEvent.disableClickPropagation(panel).disableScrollPropagation(panel);
    return Object.assign(L.control({position: "topright"}), {onAdd: () => panel});
  }

  function fillLegend(legend, {title, scale}) {
    legend.title.textContent = title;
    legend.ramp.replaceChildren();
    legend.classes.replaceChildren();
    legend.ramp.hidden = Boolean(scale.names);
    if (scale.names) {
      for (const [code, , name] of scale.ticks) {
        const row = addElement(legend.classes, "div");
        addElement(row, "span", {className: "gk-swatch"}).style.background =
          cssColor(colorOf(scale, code));
        addElement(row, "span", {textContent: name});
      }
      return;
    }
    legend.ramp.style.background = `linear-gradient(to top, ${scale.colors.map(cssColor)})`;
    legend.ramp.style.height = `${Math.max(130, 16 * scale.ticks.length)}px`;
    for (const [, position, label, isThreshold] of scale.ticks) {
      const className = isThreshold ? "gk-tick gk-threshold" : "gk-tick";
      const tick = addElement(legend.ramp, "div", {className});
      tick.style.bottom = `${100 * position}%`;
      addElement(tick, "span", {textContent: isThreshold ? `${label} (threshold)` : label});
    }
  }
}
