// Draws each .chart element with BokehJS, from the JSON inside it (see chart.py).
"use strict";

(async () => {
  const page = getComputedStyle(document.body);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const column = (field) => ({ field });
  const source = (data) => new Bokeh.ColumnDataSource({ data });
  const points = ({ x, y, tips }) =>
    source({ x, y: y.map((value) => value ?? NaN), ...(tips.length ? { tip: tips } : {}) });

  // The corners of values that each hold from x to x_end, in runs that have no gap.
  function stairs({ x, x_end, y, y_end }) {
    const runs = [];
    y.forEach((value, at) => {
      if (value === null) return;
      if (!at || y[at - 1] === null || x[at] !== x_end[at - 1]) runs.push({ x: [], y: [], y_end: [] });
      const run = runs.at(-1);
      run.x.push(x[at], x_end[at]);
      run.y.push(value, value);
      run.y_end.push(y_end[at], y_end[at]);
    });
    return runs;
  }

  const line = (name, line_dash, line_width) => (plot, layer) => {
    if (layer.x_end.length) {
      const runs = stairs(layer);
      const [x, y] = ["x", "y"].map((axis) => runs.flatMap((run) => [...run[axis], null]));
      layer = { ...layer, x: x.map((value) => value ?? NaN), y };
    }
    if (layer.name && layer.x.length === 1) return markers(name, "circle")(plot, layer, 1);
    const style = { line_color: colour(name), line_dash, line_width };
    return plot.line({ x: column("x"), y: column("y"), source: points(layer), ...style });
  };
  const markers = (name, marker, { hollow = false, scale = 1 } = {}) => (plot, layer, crowd) =>
    plot.scatter({
      x: column("x"),
      y: column("y"),
      source: points(layer),
      marker,
      size: marker === "x" ? 10 : scale * (crowd > 500 ? 2 : crowd > 120 ? 3 : crowd > 30 ? 4.5 : 7),
      line_color: colour(name),
      line_width: marker === "x" ? 2.5 : crowd > 120 ? 0.8 : 1.3,
      fill_color: hollow ? null : colour(name),
    });
  const rules = (line_dash) => (plot, { x }) =>
    plot.vspan(column("x"), {
      source: source({ x }),
      line_color: colour("event"),
      line_width: 1.5,
      line_dash,
    });
  const spans = (style) => (plot, { x, x_end, tips }) =>
    plot.vstrip({
      x0: column("x0"),
      x1: column("x1"),
      source: source({ x0: x, x1: x_end, ...(tips.length ? { tip: tips } : {}) }),
      line_color: null,
      fill_color: colour("shade"),
      ...style,
    });
  function area(plot, layer) {
    const runs = stairs(layer);
    const xs = runs.map(({ x }) => [...x, ...[...x].reverse()]);
    const ys = runs.map(({ y, y_end }) => [...y, ...[...y_end].reverse()]);
    const style = { fill_color: colour(layer.colour), line_color: null };
    return plot.patches({ xs: column("xs"), ys: column("ys"), source: source({ xs, ys }), ...style });
  }
  // The outline keeps a span in sight when it is narrower than a pixel.
  const outlined = (name) => ({ fill_color: colour(name), line_color: colour(name), line_width: 1 });
  const block = (plot, { x, x_end, y, y_end, tips, colour: name }) =>
    plot.quad({
      left: column("x"),
      right: column("x_end"),
      bottom: column("y"),
      top: column("y_end"),
      source: source({ x, x_end, y, y_end, tip: tips }),
      ...outlined(name),
    });
  const alarm = (plot, layer) =>
    spans({ ...outlined(layer.colour), fill_alpha: 0.2, line_alpha: 0.6 })(plot, layer);
  function ribbon(plot, { x, x_end, colour: name }) {
    plot.extra_y_ranges = { height: new Bokeh.Range1d({ start: 0, end: 1 }) };
    const place = { left: x, right: x_end, bottom: 0.97, top: 1 };
    const renderer = plot.quad({ ...place, ...outlined(name) });
    renderer.y_range_name = "height";
    return renderer;
  }

  const STYLES = {
    main: line("main", "solid", 1.5),
    second: line("second", [5, 2], 1.5),
    third: line("third", [2, 2], 2),
    ink: line("ink", "solid", 2),
    limit: line("bad", [8, 4], 1.2),
    promoted: markers("main", "circle"),
    superseded: markers("main", "circle", { hollow: true }),
    rejected: markers("bad", "x"),
    realised: markers("second", "diamond", { hollow: true, scale: 1.7 }),
    range: (plot, { x, y, y_end }) =>
      plot.segment({ x0: x, x1: x, y0: y, y1: y_end, line_color: colour("range"), line_width: 3 }),
    shade: spans({}),
    missing: spans({ hatch_pattern: "/", hatch_color: colour("hatch"), hatch_scale: 8 }),
    rollback: rules("solid"),
    "by-hand": rules("dotted"),
    area,
    block,
    alarm,
    ribbon,
    readout: spans({ fill_color: null }),
  };

  // Over a few decades the library's own ticks are linear, and leave the lower part bare.
  function logTicker(values) {
    const [low, high] = [Math.min(...values), Math.max(...values)].map(Math.log10);
    if (high - low > 5) return new Bokeh.LogTicker({ desired_num_ticks: 5 });
    const ticks = [];
    for (let power = Math.floor(low); power <= Math.ceil(high); power++) {
      for (const digit of high - low > 3 ? [1] : [1, 3]) ticks.push(Number(`${digit}e${power}`));
    }
    return new Bokeh.FixedTicker({ ticks });
  }

  function fixTicks(axis, ticks) {
    axis.ticker = new Bokeh.FixedTicker({ ticks: ticks.map(([at]) => at) });
    axis.major_label_overrides = new Map(ticks);
  }

  function styleAxes(plot, chart, values) {
    const text = { font: page.fontFamily, font_size: "12px", font_style: "normal" };
    for (const axis of [...plot.xaxes, ...plot.yaxes]) {
      for (const part of ["axis_label", "major_label"]) {
        for (const [name, value] of Object.entries({ ...text, color: colour("quiet") })) {
          axis[`${part}_text_${name}`] = value;
        }
      }
      axis.setv({ axis_line_color: null, major_tick_line_color: null, minor_tick_line_color: null });
      axis.ticker.desired_num_ticks = 5;
    }
    plot.xgrid.grid_line_color = null;
    plot.ygrid.grid_line_color = colour("line");

    const [x] = plot.xaxes;
    const [y] = plot.yaxes;
    x.major_label_policy = new Bokeh.NoOverlap({ min_distance: 12 });
    if (chart.y_log) y.ticker = plot.ygrids[0].ticker = logTicker(values);
    y.formatter =
      !chart.y_log && Math.max(...values) - Math.min(...values) >= 1000
        ? new Bokeh.NumeralTickFormatter({ format: "0,0" })
        : new Bokeh.BasicTickFormatter({ power_limit_high: 7, power_limit_low: -5 });
    if (chart.y_ticks.length) fixTicks(y, chart.y_ticks);
    if (chart.y_ticks.length) plot.ygrids[0].ticker = y.ticker;
    if (chart.x_ticks.length) {
      fixTicks(x, chart.x_ticks);
    } else if (chart.x_kind === "time") {
      x.formatter = new Bokeh.DatetimeTickFormatter({ days: "%-d %b", months: "%b %Y" });
    } else {
      x.ticker.min_interval = 1;
    }
  }

  async function draw(element) {
    const chart = JSON.parse(element.firstElementChild.textContent);
    const values = chart.layers
      .flatMap((layer) => [...layer.y, ...layer.y_end])
      .filter((value) => value !== null);
    const from_zero = chart.y_from_zero && !chart.y_log;
    const plot = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both",
      tools: [],
      toolbar_location: null,
      outline_line_color: null,
      min_border_right: 16,
      x_axis_type: chart.x_kind === "time" ? "datetime" : "linear",
      y_axis_type: chart.y_log ? "log" : "linear",
      x_axis_label: chart.x_label,
      y_axis_label: chart.y_label,
      ...(chart.x_range ? { x_range: chart.x_range } : {}),
      y_range: from_zero
        ? [1.1 * Math.min(0, ...values), 1.1 * Math.max(...values) || 1]
        : new Bokeh.DataRange1d({ range_padding: 0.15 }),
    });
    const crowd = Math.max(...chart.layers.map((layer) => layer.tips.length));
    const drawn = chart.layers.map((layer) => STYLES[layer.style](plot, layer, crowd));
    // A ribbon has a scale of its own, and would else stretch the axis to zero.
    if (!from_zero) plot.y_range.renderers = drawn.filter((_, at) => chart.layers[at].style !== "ribbon");
    const renderers = drawn.filter((_, index) => chart.layers[index].tips.length);
    const tooltips = '<div style="white-space: pre-line">@tip</div>';
    const limit = chart.layers.some((layer) => layer.style === "readout") ? 1 : 4;
    plot.add_tools(new Bokeh.HoverTool({ renderers, tooltips, limit, point_policy: "follow_mouse" }));
    styleAxes(plot, chart, values);
    await (await Bokeh.Plotting.show(plot, element)).ready;
  }

  Bokeh.logger.set_level("warn");
  for (const element of document.querySelectorAll(".chart")) {
    // One at a time, so that the state at the top is painted first and the page can be scrolled.
    await new Promise((resolve) => setTimeout(resolve));
    await draw(element).catch((error) => {
      element.textContent = "This chart could not be drawn.";
      console.error(error);
    });
    element.dataset.drawn = "";
  }
})();
