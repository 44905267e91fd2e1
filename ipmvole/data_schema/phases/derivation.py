"""This module derives increase, peak, decline and trough from a series of counts, by thresholds in
steps.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.data_schema.phases.refusals import is_noise, no_fluctuation, require_sessions
from ipmvole.data_schema.settings.loading import load_settings
from ipmvole.data_schema.settings.reading import PhaseSettings
from ipmvole.errors import InputError


def _deconvolve(counts: Array, options: PhaseSettings) -> tuple[Array, Array]:
    """Apply Gold's iteration with a Gaussian response, and return the deconvolved series and its
    convolution.
    """
    from scipy.ndimage import gaussian_filter1d

    def convolve(series: Array) -> Array:
        return np.asarray(gaussian_filter1d(series, options.response_sd, mode="reflect"))

    target = convolve(counts)
    sharp = np.full(len(counts), counts.mean())
    for _ in range(options.rounds):
        sharp = sharp * target / np.maximum(convolve(convolve(sharp)), 1e-300)
    return sharp, convolve(sharp)


def _find_peaks(sharp: Array, smooth: Array, options: PhaseSettings) -> list[int]:
    """Find the peaks of the deconvolved series, less those that no real dip parts from a higher
    one.
    """
    from scipy.signal import find_peaks

    median = np.median(smooth)
    prominence = options.prominence * median + options.noise * np.sqrt(median)
    # The median beyond each end lets a study begin or finish on a peak.
    padded = np.r_[np.median(sharp), sharp, np.median(sharp)]
    peaks = list(find_peaks(padded, prominence=prominence, distance=options.distance)[0] - 1)

    def stands_out(high: float, low: float) -> bool:
        # Twice the square root of a Poisson count has a standard deviation of about 1.
        return low < options.dip * high and 2 * (np.sqrt(high) - np.sqrt(low)) > options.noise

    while len(peaks) > 1:
        dips = [
            (min(smooth[left], smooth[right]), smooth[left : right + 1].min())
            for left, right in pairwise(peaks)
        ]
        shallow = [i for i, dip in enumerate(dips) if not stands_out(*dip)]
        if not shallow:
            break
        i = max(shallow, key=lambda i: dips[i][1] / dips[i][0])
        del peaks[i if smooth[peaks[i]] < smooth[peaks[i + 1]] else i + 1]
    whole = any(
        stands_out(smooth[peak], max(smooth[: peak + 1].min(), smooth[peak:].min()))
        for peak in peaks
    )
    return peaks if whole else []


def _increase_start(smooth: Array, low: int, top: int, end: int, options: PhaseSettings) -> int:
    """Walk back from the peak phase to where sustained growth began.

    Growth multiplies, so most of an increase passes at numbers that are small beside the peak.
    The way up is therefore measured on a log scale.
    """
    logs = np.log1p(smooth[[low, top]])
    floor = np.expm1(logs[0] + options.increase_start * (logs[1] - logs[0]))
    few = smooth[low] + options.decline_end * (smooth[top] - smooth[low])
    start = end
    while start > low and smooth[start] > floor:
        if smooth[start] < few and smooth[max(low, start - options.distance)] >= smooth[start]:
            break
        start -= 1
    return start


def _label(counts: Array, smooth: Array, peaks: list[int], options: PhaseSettings) -> np.ndarray:
    phases = np.full(len(smooth), "trough", object)
    bounds = [0, *peaks, len(smooth) - 1]
    lows = [left + int(np.argmin(smooth[left : right + 1])) for left, right in pairwise(bounds)]
    if smooth[lows[0]] > options.peak_level * smooth[lows[0] : lows[1] + 1].max():
        # The study began on its first peak, and no trough came before.
        phases[: lows[0]] = "peak"
    for left, right in pairwise(lows):
        top = left + int(np.argmax(smooth[left : right + 1]))
        high = smooth[left : right + 1] > options.peak_level * smooth[top]
        held = left + np.flatnonzero(high[:-1] & high[1:])
        begins, ends = (held[0], held[-1] + 1) if len(held) else (top, top)
        # Smoothing blunts a crash, so the counts themselves must bear out the peak's last step.
        if ends > max(top, begins + 1) and counts[ends] < options.peak_level * counts[ends - 1]:
            ends -= 1
        phases[_increase_start(smooth, left, top, begins, options) : begins] = "increase"
        phases[begins:ends] = "peak"
        few = smooth[right] + options.decline_end * (smooth[top] - smooth[right])
        phases[ends : ends + int(np.argmax(smooth[ends : right + 1] <= few))] = "decline"
    # No change follows the last step, so it goes on as the one before.
    phases[-1] = phases[-2]
    return phases


def derive_phases(counts: ArrayLike, **settings: Any) -> pd.Series:
    """Label each step of a series of counts as increase, peak, decline or trough.

    Van Benthem et al. (2017) located peaks by deconvolution. The rules here are ipmvole's own:

    1. Untrapped steps are interpolated linearly.
    2. The counts are deconvolved by Gold's iteration (`rounds`, `response_sd`), and convolved again
       to give a smooth series with median m.
    3. A peak of the deconvolved series needs a prominence of `prominence` × m + `noise` × √m, and
       `distance` steps to the next. A study may begin or end on one.
    4. Neighbouring peaks are one, unless the smooth series falls between them below `dip` times the
       lower, and by more than `noise` SDs of a Poisson count. This keeps one outbreak from being
       cut in two.
    5. The peak phase runs from the first to the last step that, like the step after it, is above
       `peak_level` of the height. Its last step goes to the decline if the count itself then falls
       below that share.
    6. The decline follows, until the smooth series is within `decline_end` of the way up from the
       next low point.
    7. The increase reaches back from the peak to `increase_start` of the way up from the low point
       before. That is on a log scale, because most of an exponential rise passes at low numbers. At
       low numbers it also stops where the series is no higher than `distance` steps earlier.
    8. The rest is trough, except that none comes before a peak on which the study begins.

    Counts also reflect how easily animals are caught, which can shift a boundary by a step or so.
    `read_study` merges a phase that is too thin to fit, or in which under five animals were
    measured at two steps in a row, into the bordering phase whose numbers change most like its own.

    `read_study` finds the population's own time scale instead, as the manual's page on phases
    describes. It applies these rules to `Study.catch_index` if `phases.time_scale` is "steps", as
    in settings of formats 1 and 2, or if `rounds`, `response_sd`, `prominence`, `distance` or
    `whole_years` is changed. For phases of whole years it then applies them to the twelve months
    around each new year, which is July in the south, corrected for the usual swing between
    quarters. The thresholds are then in years. Setting `response_sd` or `distance` turns that off,
    unless `whole_years` is true.

    Args:
        counts: the animals caught at evenly spaced steps, with NaN where nobody trapped.
        **settings: the thresholds named above, which are those of the [phases] settings.

    Returns:
        A Series with the phase of each step, which describes the change from that step to the next.

    Raises:
        FitError: The series has fewer than 12 counts, has no whole rise and fall, or could be
            counting error around a constant.
    """
    options = load_settings({"phases": settings}).phases
    try:
        values = np.asarray(counts, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("Counts must be numbers, with NaN where there was no trapping.") from error
    if values.ndim != 1 or np.isinf(values).any() or (values < 0).any():
        raise InputError("Counts must be one series of numbers of 0 or more, or NaN.")
    known = np.flatnonzero(~np.isnan(values))
    require_sessions(len(known))
    filled = np.interp(np.arange(len(values)), known, values[known])
    sharp, smooth = _deconvolve(filled, options)
    peaks = _find_peaks(sharp, smooth, options)
    if not peaks or is_noise(values[known], options):
        raise no_fluctuation(values[known], "phases.prominence and phases.noise")
    index = counts.index if isinstance(counts, pd.Series) else None
    return pd.Series(_label(filled, smooth, peaks, options), index, name="phase")
