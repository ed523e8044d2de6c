import pandas as pd
import pytest

import ptecol
from ptecol.cli import main

PLAN = """
[scenarios."=1+1"]
simulate = "cjs"
animals = 80
occasions = 4

[scenarios.mine]
read = "histories"
file = "birds.csv"

[models.constant]
factory = "cjs"

[settings]
replicates = 5
draws = 100
"""
FLAGS = ["--workers", "0", "--replicates", "2", "--seed", "1", "--tune", "100", "--quiet"]


def study(folder, text, name="plan.toml"):
    (folder / name).write_text(text)
    ptecol.write_histories(ptecol.simulate.cjs(80, 4, random_seed=1)[0], folder / "birds.csv")
    return main(["study", str(folder / name), "--out", str(folder / "out"), *FLAGS])


def test_a_plan_gives_tables_a_figure_and_the_fits_of_data(tmp_path, capsys):
    assert study(tmp_path, PLAN) == 0
    assert "coverage" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "table.csv")
    assert table[["scenario", "fits"]].drop_duplicates().to_numpy().tolist() == [
        ["'=1+1", 2],
        ["mine", 1],
    ]
    assert (tmp_path / "out" / "study.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.glob("out/fits/*/*.nc"))) == 1


def test_a_failed_replicate_of_a_python_plan_gives_the_status_1(tmp_path, capsys):
    plan = "import ptecol\nmodels = ptecol.cjs\n"
    plan += "scenarios = {'bad': 3, 'good': ptecol.simulate.cjs(80, 4, random_seed=1)[0]}"
    assert study(tmp_path, plan, "plan.py") == 1
    assert "failures.csv" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "out" / "failures.csv")["scenario"].tolist() == ["bad"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('factory = "cjs"', 'factory = "cjx"', "'cjx' is not a factory"),
        ("[settings]", "[setings]", "no 'setings'"),
        ("[settings]", "[settings", "is not TOML"),
        ('read = "histories"', "", "each needs simulate"),
    ],
)
def test_a_bad_plan_gets_one_message(old, new, cause, tmp_path, capsys):
    assert study(tmp_path, PLAN.replace(old, new)) == 1
    assert cause in capsys.readouterr().err
