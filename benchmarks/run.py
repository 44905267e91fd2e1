"""Every speed target of the main job, measured in one run on a Unix machine that is otherwise idle.

python benchmarks/run.py
"""

import tempfile
import warnings

import composites
import fitting


def show(work: str, result: str, target: str) -> None:
    print(f"{work:<42} {result:<58} target: {target}", flush=True)


def beside(seconds: float, baseline: float) -> str:
    return f"{1e3 * seconds:.1f} ms beside {baseline:.2f} s: {baseline / seconds:.1f} times faster"


def main() -> None:
    warnings.simplefilter("ignore")
    # First, because a child's peak memory starts from that of this process.
    seconds = min(fitting.command("-m", "ipmvole", "--help")[0] for _ in range(3))
    show("ipmvole --help", f"{seconds:.2f} s", "0.5 s")
    with tempfile.TemporaryDirectory() as folder:
        for draws, target in (("0", "10 s, 1 GB"), ("1000", "45 s, 1 GB")):
            used = fitting.command("-m", "ipmvole", "demo", "--out", folder, "--draws", draws)
            show(f"ipmvole demo --draws {draws}", "{:.1f} s, {:.2f} GB".format(*used), target)
    usual = fitting.whole_run()
    for work, size, target in (("captures", {"scale": 10}, 10), ("steps", {"months": 1200}, 4)):
        time, memory = (a / b for a, b in zip(fitting.whole_run(**size), usual, strict=True))
        ratios = f"{time:.1f} times the time, {memory:.1f} times the memory"
        show(f"{target} times the {work}", ratios, f"at most {target}")
    fifty, one = fitting.fifty_sites()
    show("fifty sites beside one", f"{fifty:.0f} s, {fifty / one:.1f} times the time", "at most 5")

    for timing in (composites.composites(), composites.whole_draw()):
        result = f"{beside(timing.seconds, timing.baseline_seconds)}, {timing.difference:.0e}"
        show(timing.work, result, f"{timing.target_ratio} times, equal to 1e-8")
    result = beside(fitting.fitted_draw(), timing.baseline_seconds)
    show("the same of the fitted demo", result, "100 times")

    ours, gamm4 = fitting.growth_beside_gamm4()
    result = f"{ours:.2f} s; gamm4 is not installed" if gamm4 is None else beside(ours, gamm4)
    show("growth GAM beside gamm4", result, "2 times")
    ours = fitting.multistate_on_kangaroo_rats()
    result = "needs IPMVOLE_SHARED" if ours is None else f"{ours:.2f} s"
    show("multistate fit of the kangaroo rats", result, "0.3 s")


if __name__ == "__main__":
    main()
