"""Small synthetic exports for the tests of reading."""

import numpy as np
import pandas as pd

from ipmvole.data_schema import read_study


def clean_records(seed=0, sessions=8, entries=4):
    """Two nights every four weeks, as text, with nothing for the audit to doubt."""
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(sessions * entries):
        start, mass = number // entries, rng.uniform(18, 24)
        matures = start + rng.integers(0, 3)
        for step in range(start, min(start + 4, sessions)):
            mass += rng.uniform(0, 4)
            if step == start or rng.random() < 0.7:
                night = pd.Timestamp("1994-03-15") + pd.Timedelta(days=28 * step + number % 2)
                rows.append(
                    {
                        "id": f"{number + 95:04d}",
                        "date": f"{night:%Y-%m-%d}",
                        "mass": f"{mass:.1f}",
                        "sex": "F" if number % 4 == 3 else "M",
                        "reproductive": "yes" if step >= matures and step % 3 else "no",
                        "remarks": "",
                    }
                )
    return pd.DataFrame(rows).sort_values(["date", "id"], ignore_index=True)


def night(step, days=0):
    return f"{pd.Timestamp('1994-03-15') + pd.Timedelta(days=28 * step + days):%Y-%m-%d}"


def with_rows(*rows, **columns):
    """The clean records, with constant `columns`, and then `rows`: (id, step, changes)."""
    usual = {"mass": "30", "sex": "M", "reproductive": "no", "remarks": ""} | columns
    extra = [usual | {"id": tag, "date": night(step)} | dict(*rest) for tag, step, *rest in rows]
    return pd.concat([clean_records().assign(**columns), pd.DataFrame(extra)], ignore_index=True)


FIRST_EXTRA_LINE = len(clean_records()) + 2


def read(records, sessions=None, **config):
    return read_study(records, config=config, sessions=sessions)


def entries(study, kind):
    return study.audit[study.audit["kind"] == kind]


def history(study, tag, column="step"):
    return study.captures.loc[study.captures["id"] == tag, column].tolist()


def messages(study, level=None):
    return " ".join(note.message for note in study.notes if level in (None, note.level))


def assert_same(study, other):
    for name in "captures", "sessions", "population":
        pd.testing.assert_frame_equal(getattr(study, name), getattr(other, name))


def trapped_site(name, days, seed=0, animals=30, catch=0.6, tags=None):
    """A constant population trapped on these days. A fifth are replaced at each session."""
    rng = np.random.default_rng(seed)
    number, mass, rows = np.arange(animals), rng.uniform(18, 45, animals), []
    for day in days:
        new = rng.random(animals) < 0.2
        number[new] = number.max() + 1 + np.arange(new.sum())
        mass = np.where(new, rng.uniform(16, 40, animals), mass + rng.uniform(0, 1.5, animals))
        rows += [
            (f"{name if tags is None else tags}{number[i]}", night(0, day), round(mass[i], 1))
            for i in np.flatnonzero(rng.random(animals) < catch)
        ]
    table = pd.DataFrame(rows, columns=["id", "date", "mass"])
    return table.assign(reproductive=(table["mass"] > 28).astype(int), grid=name)


def every(days, times, start=0):
    return [start + days * i for i in range(times)]


def together(*tables):
    return pd.concat(tables, ignore_index=True)


def reissued():
    """Twelve marks, each on four animals in turn, which are marked new on their first night."""
    rows = [
        (f"c{mark}", night(6 * turn + age, day), 23 + 3 * age + day / 5, age > 1, age + day == 0)
        for mark in range(12)
        for turn in range(4)
        for age in range(5)
        for day in range(3)
    ]
    return pd.DataFrame(rows, columns=["id", "date", "mass", "reproductive", "new"])


def neon(**changes):
    """One animal in four sessions, in NEON's layout."""
    columns = {
        "uid": range(4),
        "plotID": "SYNT_001",
        "collectDate": [night(step) for step in range(4)],
        "tagID": "R1",
        "taxonID": "AAAA",
        "sex": "M",
        "recapture": list("NYYY"),
        "testes": "scrotal",
        "weight": [20, 21, 22, 23],
    }
    return pd.DataFrame(columns | changes)


WEEKLY_SURVIVAL = 0.975


def summer_breeders(seed, years=14, swing=0.0, weeks=(10, 24, 34, 45), limit=lambda year: 0):
    """Synthetic animals whose young come in summer, in numbers that swing over eight years.

    They are trapped in about these weeks of the year. Those below `limit` are not tagged.
    """
    rng, caught, count = np.random.default_rng(seed), [], 0
    ids, age = np.zeros(0, int), np.zeros(0)
    for year in range(-4, years):
        sessions = set(weeks + rng.integers(-1, 2, len(weeks)))
        for week in range(52):
            lives = rng.random(len(ids)) < WEEKLY_SURVIVAL
            born = rng.poisson(14 * np.exp(swing * np.sin(year * np.pi / 4))) * (16 <= week < 32)
            ids, age = np.r_[ids[lives], count : count + born], np.r_[age[lives] + 1, [0] * born]
            count += born
            if year >= 0 and week in sessions:
                mass = 150 - 100 * np.exp(-age / 25) + rng.normal(0, 4, len(ids))
                rows = pd.DataFrame(
                    {
                        "id": np.where(mass >= limit(year), np.char.add("x", ids.astype(str)), ""),
                        "date": f"{pd.Timestamp(2000 + year, 1, 1) + pd.Timedelta(weeks=week):%F}",
                        "mass": mass.round(1),
                        "stage": np.where(age > 26, "adult", "juvenile"),
                    }
                )
                caught.append(rows[rng.random(len(ids)) < 0.6])
    return pd.concat(caught, ignore_index=True)


def mice(seed=0, sessions=12, animals=40, traps=25):
    """Synthetic mice of both sexes that grow, breed when large, and enter traps at random."""
    rng, rows = np.random.default_rng(seed), []
    number, mass = np.arange(animals), rng.uniform(12, 40, animals)
    for step in range(sessions):
        new = rng.random(animals) < 0.25
        number[new] = number.max() + 1 + np.arange(new.sum())
        mass = np.where(new, rng.uniform(12, 30, animals), mass + 0.15 * (45 - mass))
        for i in np.flatnonzero(rng.random(animals) < 0.7):
            weighed = round(mass[i] + rng.normal(0, 0.7), 1)
            breeding = "yes" if mass[i] > 28 and rng.random() < 0.6 else "no"
            sex, trap = "MF"[number[i] % 2], rng.integers(1, traps + 1)
            rows.append((str(number[i] + 101), night(step), weighed, sex, breeding, trap))
    return pd.DataFrame(rows, columns=["id", "date", "mass", "sex", "reproductive", "trap"])
