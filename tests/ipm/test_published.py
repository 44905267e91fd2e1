"""Twelve published IPMs, written with public names from their formulas in PADRINO.

The database (Levin et al. 2022, github.com/padrinoDB/Padrino) gives each model's parameters `p`,
its mesh and its dominant eigenvalues. Each function returns the model, with a phase for each λ.
"""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from ipmvole.ipm import Exponential, Increment, LifeCycle, Mesh, Normal, Reproduce, Survive


def one_state(mesh, phases, eviction="lose"):
    """Survivors grow, and parents leave recruits."""
    flows = [
        Survive("all", "all", lambda r: r.survival, size="growth"),
        Reproduce("all", "all", lambda r: r.recruits, size="recruit_size"),
    ]
    return LifeCycle({"all": mesh}, flows).model(phases, eviction=eviction)


def dragonhead(p, mesh):
    """Dracocephalum austriacum, doi:10.1111/2041-210X.12146."""
    rates = {
        "survival": lambda z: expit(p.si + p.ss * z),
        "growth": Normal(lambda z: p.gi + p.gs * z, p.g_sd),
        "recruits": lambda z: p.p_es * np.exp(p.ni + p.ns * z),
        "recruit_size": Normal(p.sdl_mean, p.sdl_sd),
    }
    return one_state(mesh, {"lambda": rates})


def thistle(p, mesh):
    """Cirsium, which dies when it flowers, doi:10.1111/2041-210X.12146."""
    flows = [
        Survive("plant", "plant", lambda r: (1 - r.flowering) * r.survival, size="growth"),
        Reproduce("plant", "plant", lambda r: r.flowering * r.seeds * p.est_p, size="seedling"),
    ]
    rates = {
        "survival": lambda z: expit(p.si + p.ss * z),
        "growth": Normal(lambda z: p.gi + p.gs * z, p.g_sd),
        "flowering": lambda z: expit(p.fli + p.fls * z),
        "seeds": lambda z: np.exp(p.fi + p.fs * z),
        "seedling": Normal(p.sdl_mean, p.sdl_sd),
    }
    return LifeCycle({"plant": mesh}, flows).model({"lambda": rates}, eviction="truncate")


def avens(p, mesh):
    """Geum radiatum, with exposure and wetness at 0, doi:10.1016/j.biocon.2016.05.028."""
    flows = [
        Survive("plant", "plant", lambda r: r.survival, size="growth"),
        Survive("yearling", "plant", lambda r: p.yearling_s, size="first_size"),
        Reproduce("plant", "yearling", lambda r: r.yearlings),
    ]

    def rates(year):
        s, g, f, r = (getattr(p, f"{name}_{year}") for name in ("crs", "crp", "crr", "crpr"))

        def heads(z):
            return np.exp(p.cfr1 + p.cfr2 * z + f) * expit(p.cfp1 + p.cfp2 * z + r)

        return {
            "survival": lambda z: expit(p.cfs1 + p.cfs2 * z + s),
            "growth": Normal(lambda z: p.cfg1 + p.cfg2 * z + g, floored_sd(p.cfv1, p.cfv2, 0.01)),
            "first_size": Normal(p.rcsz_mu, p.rcsz_sd),
            "yearlings": lambda z: p.nseed * heads(z) / heads(mesh.midpoints).sum(),
        }

    years = {f"lambda_{year}": rates(year) for year in range(2004, 2013)}
    return LifeCycle({"yearling": None, "plant": mesh}, flows).model(years, eviction="truncate")


def floored_sd(intercept, slope, floor):
    return lambda z: np.sqrt(np.where(intercept + slope * z < 0, floor, intercept + slope * z))


def bluegrass(p, mesh):
    """Poa alsodes, doi:10.1111/1365-2745.12406."""
    rates = {
        "survival": lambda z: expit(p.s_b + p.s_m * z),
        "growth": Normal(lambda z: p.g_b + p.g_m * z, lambda z: np.sqrt(p.gv_b + p.gv_m * z)),
        "recruits": lambda z: expit(p.r_b + p.r_m * z) * np.exp(p.fn_b + p.fn_m * z) * p.pE,
        "recruit_size": Exponential(p.d_mean),
    }
    return one_state(mesh, {"lambda": rates}, "discrete_extrema")


def mousetail(p, mesh):
    """Ivesia lycopodioides, by year and plot, doi:10.1111/nph.15565."""

    def rates(year, plot):
        s, g, f = (vars(p)[f"{x}_yearan_{year}"] + vars(p)[f"{x}_ptran_{plot}"] for x in "sgf")
        return {
            "survival": lambda z: expit(p.s_in + p.s_sl * z + s),
            "growth": Normal(lambda z: p.g_in + p.g_sl * z + g, p.g_sd),
            "recruits": lambda z: np.exp(p.f_in + p.f_sl * z + f) * p.sdl_p,
            "recruit_size": Normal(p.sdl_mean, p.sdl_sd),
        }

    cases = [(year, plot) for year in (2014, 2015, 2016) for plot in (1, 2, 3)]
    return one_state(mesh, {f"lambda_{year}_{plot}": rates(year, plot) for year, plot in cases})


def iceplant(p, mesh):
    """Carpobrotus, doi:10.1371/journal.pone.0250879."""

    def flowers(z):
        return np.exp(p.r_s_int + p.r_s_slope * z)

    per_flower = p.n_new / flowers(mesh.midpoints).sum()
    rates = {
        "survival": lambda z: expit(p.s_int + p.s_slope * z),
        "growth": Normal(lambda z: p.g_int + p.g_slope * z, lambda z: np.exp(p.g_var_slope * z)),
        "recruits": lambda z: expit(p.p_r_int + p.p_r_slope * z) * flowers(z) * per_flower,
        "recruit_size": Normal(p.r_d_mu, p.r_d_sd),
    }
    return one_state(mesh, {"lambda": rates}, "truncate")


def clam(p, mesh):
    """Tridacna maxima, doi:10.1890/13-1201.1."""
    gain = Normal(lambda z: p.a_g + p.b_g * z, lambda z: np.sqrt(p.a_v + p.b_v * z))
    rates = {
        "survival": lambda z: expit(p.a_s + p.b_s / (z + 3.86)),
        "growth": Increment(gain),
        "recruits": lambda z: p.a_f * z**p.b_f / 1.467,
        "recruit_size": Normal(p.muD, p.sigmaD),
    }
    return one_state(mesh, {"lambda": rates})


def lizard(p, mesh):
    """Podarcis lilfordi, doi:10.1093/cz/zoaa019."""
    flows = [
        Survive("female", "female", lambda r: r.survival, size="growth"),
        Reproduce("female", "female", lambda r: r.survival * r.eggs * p.pHS / 2, size="hatchling"),
    ]
    rates = {
        "survival": lambda z: expit(p.intS + p.slopeS * z),
        "growth": Normal(lambda z: p.intG + p.slopeG * z, p.sigmaG),
        "eggs": lambda z: np.where(z < 50, 0, np.exp(p.intR + p.slopeR * z)),
        "hatchling": Normal(p.muD, p.sigmaD),
    }
    return LifeCycle({"female": mesh}, flows).model({"lambda": rates}, eviction="lose")


def oyster(p, mesh):
    """Ostrea edulis, doi:10.1002/aqc.3445."""
    rates = {
        "survival": lambda z: expit(p.SI + p.SS * z),
        "growth": Normal(lambda z: p.GI + p.GS * z, p.GSD),
        "recruits": lambda z: np.where(z < 1200, 0, 0.137) * np.exp(p.FI + p.FS * z) * p.EP,
        "recruit_size": Normal(p.RM, p.RMSD),
    }
    return one_state(mesh, {"lambda": rates})


def crocodile(p, mesh):
    """Crocodylus niloticus, doi:10.1111/j.1365-2656.2012.02027.x."""
    rates = {
        "survival": lambda z: expit(p.int_s + p.slope_s * z),
        "growth": Normal(
            lambda z: p.int_g + p.slope_g * z, lambda z: np.sqrt(p.int_SigG + p.slope_SigG * z)
        ),
        "recruits": lambda z: np.where(z >= 120, 7.5, 0),
        "recruit_size": Normal(lambda z: p.int_d + p.slope_d * z, p.sigma_d),
    }
    return one_state(mesh, {"lambda": rates})


def rattlesnake(p, mesh):
    """Sistrurus catenatus, from a study of 2012 for which PADRINO has no DOI."""

    def mean(z):
        return p.int_g + p.slope_g * z

    rates = {
        "survival": lambda z: expit(p.int_s + p.slope_s * z),
        "growth": Normal(mean, lambda z: np.sqrt(p.int_SigG * np.exp(p.exp_SigG * mean(z)))),
        "recruits": lambda z: np.where(z < 450, 0, np.exp(p.int_f) * z**p.slope_f),
        "recruit_size": Normal(p.mu_d, np.sqrt(p.sigma_d)),
    }
    return one_state(mesh, {"lambda": rates})


def sheep(p, mesh):
    """Ovis aries, doi:10.1111/j.1600-0706.2012.00035.x."""
    lamb_sd = floored_sd(p.int_sigd, p.slope_sigd, 1e-4)
    rates = {
        "survival": lambda z: expit(p.int_s + p.slope_s * z),
        "growth": Normal(
            lambda z: p.int_g + p.slope_g * z, floored_sd(p.int_sig, p.slope_sig, 1e-4)
        ),
        "recruits": lambda z: expit(p.int_r + p.slope_r * z),
        "recruit_size": Normal(lambda z: p.int_d + p.slope_d * z, lamb_sd),
    }
    return one_state(mesh, {"lambda": rates})


MODELS = {
    "aaa323": dragonhead,
    "aaa326": thistle,
    "aaaa17": avens,
    "aaaa34": bluegrass,
    "aaaa38": mousetail,
    "ccccc1": iceplant,
    "dddd24": clam,
    "dddd29": lizard,
    "dddd33": oyster,
    "ddddd3": crocodile,
    "ddddd5": rattlesnake,
    "ddddd7": sheep,
}


@pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
@pytest.mark.parametrize("key", MODELS)
def test_lambda_is_that_of_the_published_model(shared, key):
    facts = json.loads((shared / "data" / "padrino" / "models.json").read_text("utf-8"))[key]
    ((trait, limits),) = facts["limits"].items()
    mesh = Mesh(*limits, facts["states"][trait])
    model = MODELS[key](SimpleNamespace(**facts["parameters"]), mesh)
    found = {phase: model.ipm(phase).growth_rate for phase in model.rates}
    expected = {name: values["eigenvalue"] for name, values in facts["lambdas"].items()}
    assert found == pytest.approx(expected, abs=1e-9, rel=0)
