"""Quality against total time, as a small PNG."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox
from PIL import Image

from benchmarks.comparison.table import title
from benchmarks.record import Row

# Colours that differ for the colour-blind too, each with a shape of its own.
STYLES = {
    "supervised": ("#0072b2", "o"),
    "unsupervised": ("#009e73", "s"),
    "baseline": ("#666666", "v"),
    "paper": ("#cc79a7", "D"),
    "ours": ("#d55e00", "P"),
}
# A logarithmic axis has no zero, so each has a floor. The violation's is the certificate's limit.
PANELS = {
    "gap_abs_mean_pct": ("Mean absolute cost gap, %", 1e-4),
    "violation_mean_pu": ("Mean worst violation, p.u.", 1e-4),
}


def plot(rows: Sequence[Row], path: Path) -> None:
    """Draw the gap and the violation of each method against its labelling and training time."""
    figure = Figure(figsize=(11, 4.6), dpi=90, layout="constrained")
    canvas, panels = FigureCanvasAgg(figure), figure.subplots(1, 2)
    shown = [row for row in rows if "failure" not in row]
    seconds = [row["labelling_seconds"] + row["training_seconds"] for row in shown]
    points, legend = [], {}
    for axes, (name, (label, floor)) in zip(panels, PANELS.items(), strict=True):
        points.append([(x, max(row[name], floor)) for x, row in zip(seconds, shown, strict=True)])
        for row, point in zip(shown, points[-1], strict=True):
            colour, marker = STYLES[row["kind"]]
            fill = "white" if row["load_mismatch_pct"] > 1e-3 else colour
            (mark,) = axes.plot(*point, marker, color=colour, markerfacecolor=fill)
            if fill == colour or row["kind"] not in legend:
                legend[row["kind"]] = mark
        axes.set(xlabel="Labelling and training, core-seconds", ylabel=label)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.margins(0.15, 0.08)
        axes.grid(alpha=0.2)
        axes.spines[["top", "right"]].set_visible(False)
    heading = f"{rows[0]['grid']}: lower left is better. A hollow mark does not match the load."
    if lost := [title(row) for row in rows if "failure" in row]:
        heading += f" No result: {', '.join(lost)}."
    figure.suptitle(heading, fontsize=10, parse_math=False, wrap=True)
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axes, places in zip(panels, points, strict=True):
        _name_points(axes, [title(row) for row in shown], places)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = canvas.buffer_rgba()  # type: ignore[no-untyped-call]
    image = Image.frombuffer("RGBA", canvas.get_width_height(), pixels).convert("RGB")
    image.quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def _name_points(axes: Axes, names: list[str], points: list[tuple[float, float]]) -> None:
    """Put each name in the nearest place that is free, with a line to it if that is not close."""
    taken = [Bbox([axes.transData.transform(point)] * 2).padded(4) for point in points]
    for name, point in zip(names, points, strict=True):
        text = axes.annotate(name, point, (0, 0), textcoords="offset points", fontsize=8)
        for rise, side in ((r, s) for r in sorted(range(-45, 46, 9), key=abs) for s in (1, -1)):
            offset = side * (6 + abs(rise) / 2), rise
            text.set(position=offset, ha="left" if side > 0 else "right", va="center")
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and all(axes.bbox.contains(*c) for c in box.corners()):
                break
        taken.append(box)
        if rise:
            line = {"arrowstyle": "-", "color": "#999999", "linewidth": 0.5}
            axes.annotate("", point, offset, textcoords="offset points", arrowprops=line)
