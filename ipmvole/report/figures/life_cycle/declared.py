"""This module draws the kernels and the rates of a declared life cycle."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.ipm.flows import Flow, Reproduce, Survive
from ipmvole.ipm.graph import Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.mesh import mesh_in, midpoints_of
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.analysis import cell_labels
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.blocks import (
    bands_of,
    block_layout,
    brief,
    draw_blocks,
    scale_remark,
)
from ipmvole.report.figures.life_cycle.panels import (
    age_axis,
    along_one_axis,
    band_remark,
    by_rate,
    curves,
    heading,
    include_zero,
    layout_of,
    points,
)
from ipmvole.report.figures.sheet import Given, as_array, line, phase_key, sheet, shortened, title
from ipmvole.report.figures.style import model_colours

_PARTS = {Survive: "survival", Reproduce: "reproduction"}


def declared_kernels(model: LifeCycleModel, axes: Given) -> np.ndarray:
    kernels = {phase: kernel_of(model, phase) for phase in model.rates}
    subject = Subject.of(model)
    graph = model.life_cycle
    meshes = {state: mesh_in(domain) for state, domain in graph.states.items()}
    bands = bands_of([(state, z) for state, mesh in meshes.items() for z in midpoints_of(mesh)])
    widths = np.concatenate([np.full(band.sizes.size, band.cell_width) for band in bands])
    remark = "Numbers: individuals at the next step from one now"
    if any(band.has_trait for band in bands):
        remark += f", per {subject.unit or f'unit of {subject.name}'} in a state that has one"
    remark = f"{remark}. {scale_remark(bands)}"
    if graph.has_ages:
        remark += " Ages are pooled, as they occur at each size in the stable population."
    layout = block_layout(len(_PARTS) * len(kernels))
    with sheet(axes, layout, remark=remark, synthetic=model.synthetic) as panels:
        for column, (kind, part) in enumerate(_PARTS.items()):
            densities = {}
            for row, (phase, kernel) in enumerate(kernels.items()):
                ax = panels[index := row * len(_PARTS) + column]
                densities[ax] = _without_ages(kernel, kind) / widths[:, None]
                growth = "" if column else f" (λ = {kernel.stable.value:.2f})"
                title(ax, index, f"{shortened(phase, 20)}{growth}: {part}")
            draw_blocks(densities, bands, subject, lambda block: f"max {brief(block.max())}")
    return as_array(panels)


def _without_ages(kernel: Kernel, kind: type[Flow]) -> Array:
    """Return the matrix between sizes, whose whole has the same λ as the kernel with ages."""
    graph = kernel.graph
    if not graph.has_ages:
        return kernel.matrix(kind)
    labels = cell_labels(graph)
    pools = labels.groupby(["stage", "mass"], sort=False, dropna=False).ngroup().to_numpy()
    members = pools[:, None] == np.arange(pools.max() + 1)  # [cell, cell without age]
    # A size that the stable population lacks has its ages in equal parts.
    shares = members * (np.nan_to_num(kernel.stable.vector)[:, None] + 1e-300)
    return members.T @ (kernel.blocks(kind) @ (shares / shares.sum(axis=0)))


def declared_rates(model: LifeCycleModel, table: pd.DataFrame, axes: Given) -> np.ndarray:
    graph, colours = model.life_cycle, model_colours(model)
    subject, drawn = Subject.of(model), {k: along_one_axis(v) for k, v in by_rate(table).items()}
    rates = {rate: by_phase for rate, (by_phase, _) in drawn.items()}
    by_age = {rate for rate, (_, along_age) in drawn.items() if along_age}
    name = shortened(subject.name, 20)
    level = {
        rate
        for rate, by_phase in rates.items()
        if all(rows["estimate"].nunique() == 1 for rows in by_phase.values())
    }
    growing = {rate for rate in rates if rate not in level | by_age and _is_growth(graph, *rate)}
    key = phase_key(colours) + [
        (f"no change in {name}", line(color="0.4", linewidth=0.7, ls=":"))
    ] * bool(growing)
    layout, remark = layout_of(len(rates)), band_remark(table)
    with sheet(axes, layout, key=key, remark=remark, synthetic=model.synthetic) as panels:
        for index, (ax, (rate, by_phase)) in enumerate(zip(panels, rates.items(), strict=True)):
            if rate in level:
                points(ax, by_phase, colours)
            else:
                curves(ax, by_phase, colours)
                ax.set_xlabel(shortened(subject.axis, 34))
            if rate in by_age:
                age_axis(ax)
            if rate in growing:
                ends = next(iter(by_phase.values()))["mass"].iloc[[0, -1]]
                ax.plot(ends, ends, ":", color="0.4", linewidth=0.7, zorder=1)
            if rate[0] in graph.sizes:
                ax.set_ylabel(subject.in_unit(f"Mean {name} on arrival"))
            else:
                include_zero(ax)
            title(ax, index, heading(*rate))
    return as_array(panels)


def _is_growth(graph: Graph, name: str, stage: str) -> bool:
    """Say whether the distribution takes the survivors of these states to their own mesh."""
    return any(
        isinstance(flow, Survive)
        and flow.size == name
        and (mesh := graph.states[flow.source]) == graph.states[flow.target]
        and stage in ("", ", ".join(graph.users[name][mesh]))
        for flow in graph.flows
    )
