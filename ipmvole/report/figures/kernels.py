"""Draw each phase's kernel as a heat map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from ipmvole.ipm import Mesh, PhaseModel
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.blocks import SCALE, Band
from ipmvole.report.figures.life_cycle.declared import declared_kernels
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    require,
    sheet,
    shortened,
    title,
    wrapped,
)
from ipmvole.report.text.wording import capital

_ACROSS = 2


def plot_kernels(model: LifeCycleModel, *, axes: Given = None) -> np.ndarray:
    """Draw the kernel of each phase as a heat map, and return the axes in reading order.

    A model of juveniles and adults has one panel for each phase, all on one scale. A declared life
    cycle has two, for survival and for reproduction, with a block for each pair of states.

    The scale of the first is a square root, with the flows from juveniles in the left half of a
    panel and those from adults in the right. In the second, each block has its own scale.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        axes: one for each panel, or an empty figure to fill.
    """
    require(model, LifeCycleModel, "plot_kernels", "a model")
    if not isinstance(model, PhaseModel):
        return declared_kernels(model, axes)
    kernels = {phase: kernel_of(model, phase) for phase in model.rates}
    densities = {phase: kernel.matrix() / model.mesh.width for phase, kernel in kernels.items()}
    # Recruitment is far more concentrated than growth, and would hide it on a linear scale.
    norm = PowerNorm(0.5, 0, max(density.max() for density in densities.values()) or 1.0)
    layout = Layout(wrapped(len(kernels), _ACROSS), height=2.7)
    subject = Subject.of(model)
    remark = "Left half: from juveniles. Right half: from adults."
    if hasattr(model, "diagnostics"):
        remark += f" A band turns level beyond the {subject.plural} seen."
    with sheet(axes, layout, remark=subject.limited(remark), synthetic=model.synthetic) as panels:
        for index, (ax, phase) in enumerate(zip(panels, kernels, strict=True)):
            image = ax.imshow(
                densities[phase],
                origin="lower",
                extent=(0, 2, 0, 2),
                aspect="auto",
                cmap=SCALE,
                norm=norm,
                interpolation="none",
            )
            _blocks(ax, model.mesh, subject)
            title(ax, index, f"{shortened(phase, 24)}, λ = {kernels[phase].stable.value:.2f}")
        last = panels[min(len(panels), _ACROSS) - 1]
        bar = last.figure.colorbar(image, cax=last.inset_axes((1.04, 0, 0.035, 1)))
        bar.set_label(f"Animals per {subject.unit or 'unit'}, from one animal now")
        bar.ax.tick_params(labelsize="small", length=2.5, width=0.6)
    return as_array(panels)


def _blocks(ax: Axes, mesh: Mesh, subject: Subject) -> None:
    """Each axis runs over the mesh twice: for juveniles, then for adults."""
    bands = (Band("", slice(None), mesh.midpoints, left, left + 1) for left in (0, 1))
    ticks = {place: label for band in bands for place, label in band.ticks(4).items()}
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.plot([1, 1, np.nan, 0, 2], [0, 2, np.nan, 1, 1], color="0.3", linewidth=0.5)
    ax.spines[:].set_visible(True)
    now, then = (
        subject.in_unit(capital(f"{subject.name} {when}")) for when in ("now", "at the next step")
    )
    ax.set(xlabel=now, ylabel=then, xlim=(0, 2), ylim=(0, 2))
    names = ("still juvenile", "recruits", "newly adult", "surviving adults")
    for (x, y), name in zip(((0, 1), (1, 1), (0, 2), (1, 2)), names, strict=True):
        ax.text(x + 0.03, y - 0.03, name, va="top", fontsize="small", color="0.3")
