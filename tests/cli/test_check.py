"""`sea-jax check`."""

import dataclasses

import numpy as np
import pytest

import sea_jax as sea
from sea_jax.cli import check, main

SMALL = ["check", "--dim", "3", "--seeds", "2", "--rounds", "40"]


def test_it_reports_agreement_and_speed_for_each_learner(capsys):
    assert main(SMALL) == 0
    heading, _, _, *rows, verdict = capsys.readouterr().out.splitlines()
    assert "cpu" in heading and "2 seeds of 40 rounds" in heading
    assert [row.split()[0] for row in rows] == ["OONS", "CA-OONS", "CLA-OONS", "Auto"]
    assert all(" yes " in row and row.endswith("x") for row in rows)
    assert "agree" in verdict


@pytest.mark.parametrize("curve", ["loss", "regret"])
@pytest.mark.parametrize("error", [0.1, np.nan])
def test_one_wrong_number_fails_it(curve, error, monkeypatch, capsys):
    def simulate(learner, *arguments, engine, **options):
        result = sea.compare({"": learner}, *arguments, engine=engine, **options)[""]
        if engine == "plain" or not isinstance(learner, sea.CLAOONS):
            return result
        wrong = result.curves[curve].copy()
        wrong[1, 5] += error * np.abs(wrong).max()
        return dataclasses.replace(result, curves=result.curves | {curve: wrong})

    monkeypatch.setattr(check.sea, "simulate", simulate)
    assert main(SMALL) == 1
    printed = capsys.readouterr()
    assert printed.out.count(" NO ") == 1
    assert "check failed: CLA-OONS: the two engines differ" in printed.err


@pytest.mark.parametrize(("apart", "exit_status"), [(1, 0), (3, 1)])
def test_auto_may_part_ways_in_a_few_seeds(apart, exit_status, monkeypatch):
    differences = np.where(np.arange(100) < apart, 0.02, 0.0)
    monkeypatch.setattr(check, "_learners", lambda env, rounds: {"Auto": sea.Auto()})
    monkeypatch.setattr(check, "_differences", lambda result, reference: differences)
    assert main(SMALL) == exit_status


@pytest.mark.parametrize("option", ["dim", "seeds", "rounds"])
def test_a_bad_size_is_named(option, capsys):
    assert main(["check", f"--{option}", "0"]) == 2
    assert option in capsys.readouterr().err
