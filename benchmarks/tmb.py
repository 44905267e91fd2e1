"""The time of one fit beside that of TMB, on the same model and the same synthetic study.

    python -m benchmarks.tmb

It needs R with TMB and jsonlite. The model is conditioned on first capture, and has visitors, two
classes of catchability, and session effects on survival, maturation and recapture. Both programs
start without session effects, and end with the variances and standard errors. Neither time includes
compiling.
"""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.fitting import ONE_THREAD, best_of_three
from ipmvole.fitting.laplace.variances import settle, settle_roughly, with_varying
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.terms.responses import MULTISTATE
from tests.fitting.laplace.test_laplace import without_mass
from tests.synthetic.released import simulate_released
from verification.peers.tmb_laplace import HERE, SYNTHETIC, write_study


def main() -> None:
    study = simulate_released(**SYNTHETIC["synthetic_mixture"]).study()

    def work() -> None:
        problem, plain = without_mass(study, [Part.TRANSIENTS, Part.CATCHABILITY])
        assert settle(problem, settle_roughly(problem, with_varying(problem, plain, MULTISTATE)))[2]

    ours = best_of_three(work)
    with tempfile.TemporaryDirectory() as folder:
        write_study(study, True, Path(folder))
        command = ["Rscript", str(HERE / "multistate.R"), "time"]
        printed = subprocess.check_output(command, cwd=folder, env=ONE_THREAD, text=True)
    theirs = float(printed.split()[-1])
    print(f"{ours / theirs:.2f} times the processor time of TMB: {ours:.1f} s; {theirs:.1f} s")


if __name__ == "__main__":
    main()
