// Makes the diagram zoom and pan, and answer to the choice of a bus, an option or an outage.
// Names are the user's text: they only ever go into textContent.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const svg = byId("diagram"), world = byId("world"), panel = byId("bus-panel");
  const nodes = [...svg.querySelectorAll(".bus")], branches = [...svg.querySelectorAll(".branch")];
  const [width, height] = [svg.viewBox.baseVal.width, svg.viewBox.baseVal.height];
  const camera = { x: 0, y: 0, zoom: 1 };
  const MAX_ZOOM = 400, THOUSAND = 1000;
  let chosen = null, view = data.views["0:0"], settling = 0;

  function add(parent, tag, text, attributes = {}) {
    const isSvg = tag === "svg" || parent instanceof SVGElement;
    const element = isSvg ? document.createElementNS(svg.namespaceURI, tag) : document.createElement(tag);
    if (text !== undefined && text !== null) element.textContent = text;
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return parent.appendChild(element);
  }

  const percent = (thousandths, digits = 2) => (thousandths / THOUSAND).toFixed(digits);
  const statusOf = (state, bus) => data.statuses[state.status[bus]];

  // Moving the picture is cheap. Resizing thousands of marks is not, so that waits until it rests.
  function moveCamera() {
    world.setAttribute("transform", `translate(${camera.x} ${camera.y}) scale(${camera.zoom})`);
    clearTimeout(settling);
    const settle = () => {
      svg.style.setProperty("--shrink", 1 / camera.zoom);
      svg.style.setProperty("--mark", Math.min(1, data.markScale * Math.sqrt(camera.zoom)));
      svg.dataset.zoom = Math.min(data.zoomLevels - 1, Math.max(0, Math.floor(Math.log2(camera.zoom) + 1e-9)));
    };
    if (nodes.length < 300) settle();
    else settling = setTimeout(settle, 120);
  }

  function zoomAbout(x, y, factor) {
    const zoom = Math.min(MAX_ZOOM, Math.max(1, camera.zoom * factor)), ratio = zoom / camera.zoom;
    Object.assign(camera, { x: x - (x - camera.x) * ratio, y: y - (y - camera.y) * ratio, zoom });
    moveCamera();
  }

  function pointOf(event) {
    return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  }

  function centreOn(bus) {
    camera.zoom = Math.max(camera.zoom, 2 ** Math.min(data.buses.zoom[bus], data.zoomLevels - 2));
    if (camera.zoom > 1) {
      camera.x = width / 2 - data.buses.x[bus] * camera.zoom;
      camera.y = height / 2 - data.buses.y[bus] * camera.zoom;
    }
    moveCamera();
  }

  function showView() {
    const plan = Number(byId("option").value), outage = Number(byId("outage").value);
    view = data.views[`${plan}:${outage}`];
    nodes.forEach((node) => {
      const bus = Number(node.dataset.bus), status = view ? statusOf(view, bus) : "unknown";
      const value = view && view.value[bus] !== null ? ` ${percent(view.value[bus])}` : "";
      if (node.dataset.status !== status) {
        node.dataset.status = status;
        node.querySelector(".mark").setAttribute("d", data.marks[status]);
      }
      const figure = node.querySelector("tspan");
      if (figure) figure.textContent = value;
    });
    const out = new Set(data.outages[outage].branches), changed = new Set(data.plans[plan].branches);
    branches.forEach((branch, number) => {
      branch.classList.toggle("out", out.has(number));
      branch.classList.toggle("changed", changed.has(number));
    });
    const title = `${data.plans[plan].name}; ${data.outages[outage].name}.`;
    byId("view-words").textContent = `${title} ${view ? view.words : "This case is not in the page: see the tables."}`;
    if (chosen !== null) showBus(chosen);
  }

  function showBus(bus) {
    chosen = bus;
    svg.querySelector(".chosen")?.classList.remove("chosen");
    svg.querySelector(`.bus[data-bus="${bus}"]`).classList.add("chosen");
    panel.replaceChildren();
    add(panel, "h3", `Bus ${data.buses.name[bus]} ${data.buses.label[bus] ?? ""}`.trim() + `, ${data.buses.kv[bus]} kV`);
    showStanding(bus);
    const parts = add(panel, "div", null, { class: "parts" });
    showCauses(add(parts, "div"), bus);
    showSeries(add(parts, "div"), bus);
  }

  function showStanding(bus) {
    const built = data.views["0:0"];
    for (const [name, state] of view && view !== built ? [["In this case", view], ["As built", built]] : [["As built", built]]) {
      const limit = data.limits[state.limit[bus]], status = statusOf(state, bus), value = state.value[bus];
      const figure = value === null ? "" : `${limit ? limit.measure : "highest VUF"} ${percent(value, 3)} %`;
      const against = limit ? ` against ${limit.max} % (${limit.name})` : "";
      const line = add(panel, "p", `${name}: ${figure}${against}${figure || against ? ", " : ""}`, { class: status });
      add(line, "strong", data.words[status]);
    }
  }

  function showCauses(parent, bus) {
    const found = data.causes[bus], adds = new Map();
    if (!found) {
      const none = data.views["0:0"].value[bus] === null || data.views["0:0"].value[bus] === 0;
      const advice = `The page holds the causes at the worst buses. For this one, run pfcore attribute with --bus.`;
      add(parent, "p", none ? "There is no unbalance here to explain." : advice, { class: "note" });
    } else {
      const table = add(parent, "table", null, { class: "causes" });
      add(table, "caption", `Causes as built, ${found.when}, in percentage points`);
      const largest = Math.max(...found.rows.map(([, value]) => Math.abs(value)), 1);
      for (const [cause, value] of found.rows) {
        const row = add(table, "tr");
        add(row, "th", data.causeNames[cause], { scope: "row" });
        add(row, "td", (value > 0 ? "+" : "") + percent(value, 3), { class: "number" });
        const bar = add(add(row, "td", null, { class: "bar" }), "span", null, { class: value > 0 ? "adds" : "cancels" });
        bar.style.width = `${(100 * Math.abs(value)) / largest}%`;
        if (Math.abs(value) >= largest / 10) for (const branch of data.causeBranches[cause]) adds.set(branch, value);
      }
    }
    branches.forEach((branch, number) => {
      branch.classList.toggle("adds", adds.get(number) > 0);
      branch.classList.toggle("cancels", adds.get(number) < 0);
    });
  }

  function showSeries(parent, bus) {
    const series = data.series, packed = series?.values[bus];
    if (!packed) return;
    const bytes = new DataView(Uint8Array.from(atob(packed), (character) => character.charCodeAt(0)).buffer);
    const values = Array.from({ length: bytes.byteLength / 2 }, (_, k) => bytes.getUint16(2 * k, true));
    const limit = data.limits[data.views["0:0"].limit[bus]], limitPct = limit?.isVuf ? limit.max : 0;
    const peak = series.peaks[bus], top = 1.1 * Math.max(peak, limitPct, 0.01);
    const [left, right, roof, floor] = [44, 430, 10, 170];
    const x = (k) => left + ((right - left) * k) / Math.max(1, values.length - 1);
    const y = (pct) => floor - ((floor - roof) * pct) / top;
    add(parent, "p", series.title, { class: "caption" });
    const chart = add(parent, "svg", null, { viewBox: "0 0 440 196", class: "series", role: "img" });
    const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(top / 5))).find((each) => top / each <= 5);
    for (let k = 0; k * step < top; k++) {
      add(chart, "path", null, { d: `M${left} ${y(k * step)}H${right}`, class: "grid" });
      add(chart, "text", String(Number((k * step).toPrecision(3))), { x: left - 5, y: y(k * step) + 4, "text-anchor": "end" });
    }
    let path = "", isBroken = true;
    values.forEach((value, k) => {
      const isKnown = value <= series.full;
      if (isKnown) path += `${isBroken ? "M" : "L"}${x(k).toFixed(1)} ${y((peak * value) / series.full).toFixed(1)}h0`;
      isBroken = !isKnown;
    });
    add(chart, "path", null, { d: path, class: "curve" });
    if (limitPct) {
      add(chart, "path", null, { d: `M${left} ${y(limitPct)}H${right}`, class: "limit" });
      add(chart, "text", `limit ${limitPct} %`, { x: right, y: y(limitPct) - 4, "text-anchor": "end" });
    }
    add(chart, "text", series.steps[0], { x: left, y: 188 });
    add(chart, "text", series.steps.at(-1), { x: right, y: 188, "text-anchor": "end" });
    const readout = add(parent, "p", "\u00a0", { class: "note" });
    chart.addEventListener("pointermove", (event) => {
      const at = new DOMPoint(event.clientX, 0).matrixTransform(chart.getScreenCTM().inverse()).x;
      const k = Math.min(values.length - 1, Math.max(0, Math.round(((at - left) / (right - left)) * (values.length - 1))));
      const value = values[k] <= series.full ? `${((peak * values[k]) / series.full).toFixed(3)} %` : "no value";
      readout.textContent = `${series.steps[k]}: ${value}`;
    });
  }

  function find(text) {
    const wanted = text.trim().toLowerCase(), list = byId("found");
    const names = data.buses.name.map((name, bus) => [name, data.buses.label[bus] ?? ""].map((n) => n.toLowerCase()));
    const exact = names.findIndex((both) => both.includes(wanted));
    const near = names.flatMap((both, bus) => (bus !== exact && both.some((n) => n.includes(wanted)) ? [bus] : []));
    const buses = wanted ? [...(exact < 0 ? [] : [exact]), ...near] : [];
    list.replaceChildren();
    for (const bus of buses.slice(0, 12)) {
      const name = `${data.buses.name[bus]} ${data.buses.label[bus] ?? ""}`.trim();
      add(list, "button", name, { type: "button", "data-find": bus });
    }
    if (wanted && buses.length !== 1) add(list, "span", buses.length ? `${buses.length} buses` : "No bus has such a name.");
    return buses;
  }

  function pick(bus) {
    showBus(bus);
    centreOn(bus);
  }

  let drag = null;
  svg.addEventListener("pointerdown", (event) => (drag = { from: pointOf(event), camera: { ...camera } }));
  addEventListener("pointerup", () => setTimeout(() => (drag = null)));
  addEventListener("pointermove", (event) => {
    if (!drag || !event.buttons) return;
    const to = pointOf(event), [dx, dy] = [to.x - drag.from.x, to.y - drag.from.y];
    drag.hasMoved ||= Math.hypot(dx, dy) > 4;
    if (!drag.hasMoved) return;
    Object.assign(camera, { x: drag.camera.x + dx, y: drag.camera.y + dy });
    moveCamera();
  });
  // The wheel scrolls the page until the diagram has been clicked, or with a pinch or Ctrl.
  svg.addEventListener("wheel", (event) => {
    if (document.activeElement !== svg && !event.ctrlKey) return;
    event.preventDefault();
    const at = pointOf(event);
    zoomAbout(at.x, at.y, event.deltaY < 0 ? 1.25 : 0.8);
  }, { passive: false });
  svg.addEventListener("dblclick", (event) => zoomAbout(pointOf(event).x, pointOf(event).y, 2));
  svg.addEventListener("click", (event) => {
    const node = event.target.closest(".bus");
    if (node && !drag?.hasMoved) showBus(Number(node.dataset.bus));
  });
  byId("zoom-in").addEventListener("click", () => zoomAbout(width / 2, height / 2, 2));
  byId("zoom-out").addEventListener("click", () => zoomAbout(width / 2, height / 2, 0.5));
  byId("zoom-fit").addEventListener("click", () => Object.assign(camera, { x: 0, y: 0, zoom: 1 }) && moveCamera());
  for (const id of ["option", "outage"]) byId(id).addEventListener("change", showView);
  byId("find").addEventListener("input", (event) => find(event.target.value));
  byId("find").addEventListener("change", (event) => find(event.target.value).slice(0, 1).forEach(pick));
  document.addEventListener("click", (event) => {
    const target = event.target.closest("[data-find], [data-option], [data-outage]");
    if (!target) return;
    if (target.dataset.find) return pick(Number(target.dataset.find));
    for (const id of ["option", "outage"]) if (target.dataset[id]) byId(id).value = target.dataset[id];
    showView();
  });

  document.documentElement.classList.add("scripted");
  if (data.firstBus !== null) chosen = data.firstBus;
  showView();
})();
