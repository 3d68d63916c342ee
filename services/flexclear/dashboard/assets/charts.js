// Draws the figures that a page or a report carries. It imports nothing, as a report inlines it.

const MAP_BUTTONS = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]];

// Plotly sets a few styles as attributes. The security policy allows them only as properties.
SVGElement.prototype.setAttribute = function (name, value) {
  if (name === "style") this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
};

export function mountCharts(root, fetchSlide) {
  for (const slides of root.querySelectorAll(".slides")) mountSlides(slides, fetchSlide);
  const charts = [...root.querySelectorAll(".chart")];
  return Promise.all(charts.map(async (chart) => {
    const figure = JSON.parse(chart.dataset.figure);
    chart.removeAttribute("data-figure");
    await draw(chart, figure);
    chart.on("plotly_relayout", (moved) => follow(chart, moved));
  }));
}

export function unmountCharts(root) {
  for (const chart of root.querySelectorAll(".js-plotly-plot")) Plotly.purge(chart);
}

function draw(chart, { data, layout }) {
  chart.style.height = `${layout.height}px`;
  return Plotly.react(chart, data, { ...layout, height: undefined }, {
    responsive: true,
    displaylogo: false,
    displayModeBar: Boolean(layout.dragmode),
    modeBarButtons: MAP_BUTTONS,
  });
}

// The charts of one slide are zoomed together.
function follow(chart, moved) {
  const slides = chart.closest(".slides");
  if (!slides || slides.following) return;
  const ranges = Object.fromEntries(Object.entries(moved).filter(([name]) => name.includes("range")));
  if (!Object.keys(ranges).length) return;
  slides.following = true;
  const others = [...slides.querySelectorAll(".js-plotly-plot")].filter((other) => other !== chart);
  Promise.all(others.map((other) => Plotly.relayout(other, { ...ranges })))
    .finally(() => (slides.following = false));
}

function mountSlides(slides, fetchSlide) {
  const [periods, others] = [slides.dataset.periods, slides.dataset.others].map((text) => JSON.parse(text));
  const { period, view } = slides.elements;
  const chosen = () => new URLSearchParams({ period: period.value, view: view?.value ?? "" });
  const label = () => {
    period.ariaValueText = slides.querySelector("output").value = periods[period.value - 1];
  };

  // One slide is on its way at a time, and the next is whichever is chosen by then.
  async function show() {
    label();
    if (slides.ariaBusy === "true") return;
    slides.ariaBusy = "true";
    try {
      for (let shown = ""; shown !== `${chosen()}`; ) {
        shown = `${chosen()}`;
        const charts = typeof others === "string"
          ? await fetchSlide(`${others}?${shown}`).catch(() => null)
          : others[view?.value ?? ""][period.value - 1];
        if (!charts) slides.querySelector("output").value = "could not be loaded";
        if (!charts || !slides.isConnected) return;
        await Promise.all([...slides.querySelectorAll("figure")].map((figure, at) => {
          const chart = figure.querySelector(".chart");
          chart.ariaLabel = figure.querySelector("figcaption").textContent = charts[at].title;
          return draw(chart, keepingZoom(chart, structuredClone(charts[at].figure)));
        }));
      }
    } finally {
      slides.ariaBusy = "false";
    }
  }

  label();
  slides.addEventListener("input", show);
  slides.addEventListener("submit", (event) => event.preventDefault());
}

function keepingZoom(chart, figure) {
  for (const axis of figure.layout.dragmode ? ["xaxis", "yaxis"] : []) {
    if (!chart.layout[axis].autorange) figure.layout[axis].range = chart.layout[axis].range;
  }
  return figure;
}
