"""The reader keeps the nights of each session."""

import pandas as pd

from ipmvole import read_study


def test_nights_are_counted_by_session_and_listed_by_animal():
    rows = [(f"x{n}", f"2001-01-0{day}") for n in range(4) for day in (1, 2, 3)]
    rows += [("a", "2001-01-01"), ("a", "2001-01-03"), ("a", "2001-01-03")]
    rows += [(f"x{n}", f"2001-02-0{day}") for n in range(4) for day in (1, 2, 3)]
    rows += [(f"y{n}", f"2001-03-0{day}") for n in range(9) for day in (1, 2)]
    # One row cannot show that the other nights were not trapped.
    rows += [("a", "2001-04-02")]
    study = read_study(pd.DataFrame(rows, columns=["id", "date"]).assign(mass=20, stage="adult"))
    assert study.site_steps["nights"].tolist() == [3, 3, 2, 3]
    own = study.nights.query("id == 'a'")
    assert own[["step", "night"]].to_numpy().tolist() == [[0, 0], [0, 2], [3, 0]]
