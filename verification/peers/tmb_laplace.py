"""Fit the multistate model with session effects in TMB, as a reference for the tests.

    python -m verification.peers.tmb_laplace SHARED tests/fitting/laplace/tmb_laplace.json

SHARED is the folder that holds reference/ord_captures.csv. It needs R with TMB and jsonlite.
ipmvole only reads the studies; the likelihood is that of multistate.cpp. The synthetic ones are
those of version 0.1.0, as in the tests, so run this from the root of the clone.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import ipmvole
from tests.synthetic.released import simulate_released

HERE = Path(__file__).resolve().parent
SESSIONS = {"seed": 1, "months": 120, "session_sd": 0.6}
SYNTHETIC: dict[str, dict[str, Any]] = {
    "synthetic_sessions": SESSIONS,
    "synthetic_mixture": SESSIONS | {"visitors": 0.2, "catchability": 1.0},
}
ABOUT = {
    "command": "python -m verification.peers.tmb_laplace SHARED tmb_laplace.json",
    "model": "Survival and recapture stage*phase, maturation phase, against juveniles and the "
    "first of `phases`. Every step has an effect on survival and on maturation, trapped or not.",
    "mixture": "By stage at first capture, `visitors` is the logit of being a visitor and "
    "`catchable` that of an unmarked resident's having +exp(log_distance) on the logit of "
    "recapture, not minus. Their priors, constants included, are part of neg2_log_lik.",
    "ml": "The effects are integrated out, and everything else maximised.",
    "reml": "All coefficients, the mixture's too, are integrated out with the effects, under a "
    "flat prior of density 1 where they have none. Estimates are the joint mode.",
    "se": "From sdreport, so they include the uncertainty of the SDs.",
}


def write_study(study: ipmvole.Study, mixture: bool, folder: Path) -> None:
    """Put into a folder all that multistate.R needs."""
    shutil.copy(HERE / "multistate.cpp", folder)
    captures, sessions = study.captures, study.sessions
    if captures["removed"].any() or not captures["stage"].isin(["juvenile", "adult"]).all():
        raise ValueError("The template knows neither removals nor unknown stages.")
    data = {
        "animal": pd.factorize(captures["id"])[0].tolist(),
        "step": captures["step"].tolist(),
        "adult": (captures["stage"] == "adult").astype(int).tolist(),
        "trapped": sessions["trapped"].astype(int).tolist(),
        "phase": sessions["phase"].tolist(),
        "phases": list(study.phases),
        "mixture": mixture,
    }
    (folder / "study.json").write_text(json.dumps(data), "utf-8")


def fit_in_tmb(study: ipmvole.Study, mixture: bool, folder: Path) -> dict[str, Any]:
    write_study(study, mixture, folder)
    subprocess.run(["Rscript", HERE / "multistate.R"], cwd=folder, check=True)
    captures, sessions = study.captures, study.sessions
    size = {"captures": len(captures), "animals": captures["id"].nunique(), "steps": len(sessions)}
    fit = json.loads((folder / "fit.json").read_text("utf-8"))
    return size | {"phases": list(study.phases)} | fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()
    reference = options.shared / "reference"
    ord_study = ipmvole.read_study(
        reference / "ord_captures.csv", sessions=reference / "ord_sessions.csv"
    )
    with tempfile.TemporaryDirectory() as scratch:
        results = {"about": ABOUT, "ord": fit_in_tmb(ord_study, False, Path(scratch))}
        for name, arguments in SYNTHETIC.items():
            study = simulate_released(**arguments).study()
            fit = fit_in_tmb(study, "visitors" in arguments, Path(scratch))
            results[name] = {"simulate_study": arguments} | fit
    options.out.write_text(json.dumps(results, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
