"""Planning, running and summing up sweeps."""

import csv
import dataclasses
import json
import os
import shutil
import signal

import pytest

from tide_jax.cli import main
from tide_jax.config import differences, to_dict
from tide_jax.config.files import SHIPPED
from tide_jax.data import describe
from tide_jax.experiments.sweep import running
from tide_jax.experiments.sweep.definition import Arm, Sweep, load_sweep, shipped_sweeps
from tide_jax.experiments.sweep.results import write_results
from tide_jax.experiments.sweep.trials import plan_trials
from tide_jax.plots import sweep_curves
from tide_jax.workdir import Workdir

PAPER = {
    "excitatory_fraction": ("model", [0.6, 0.7, 0.8, 0.9]),
    "game_weight": ("loss", [0, 1e-3, 1e-2, 1e-1]),
    "tau_i": ("model", [3, 5, 7, 10]),
    "tau_e": ("model", [10, 15, 20, 25, 30]),
    "ticks": ("model", [10, 25, 50, 75, 100]),
    "lateral_steps": ("model", [1, 3, 5, 10]),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sweep_json(capsys, *flags):
    assert main(["sweep", *flags, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", PAPER)
def test_the_ablations_have_the_values_of_the_paper(name, tmp_path, capsys):
    section, values = PAPER[name]
    trials = plan_trials(load_sweep(name), {}, tmp_path)
    assert [to_dict(trial.config)[section][name] for trial in trials] == values
    assert {trial.config.model.target_ratio for trial in trials} == {4}
    assert len(sweep_json(capsys, name, "--config=demo", "--list")["runs"]) == len(values)


def test_the_shipped_sweeps():
    ours = {"parts", "models", "parity", "mazes", "robustness", "backbones", "route_parts"}
    assert set(shipped_sweeps()) == {*PAPER, "leave_one_out", *ours}


@pytest.mark.parametrize("name", ["mnist", "fashion_mnist", "cifar10", "cifar100"])
def test_the_leave_one_out_table_takes_each_of_the_papers_sets(name, tmp_path):
    sweep = dataclasses.replace(load_sweep("leave_one_out"), config=name)
    whole, *others = [t.config for t in plan_trials(sweep, {}, tmp_path) if not t.config.seed]
    assert len(others) == 7
    for config in others:
        assert differences(whole, config)
        assert (config.data, config.train) == (whole.data, whole.train)


def test_the_arms_of_robustness_share_the_backbone_the_data_and_the_budget(tmp_path):
    tide, *others = [t.config for t in plan_trials(load_sweep("robustness"), {}, tmp_path)]
    assert {config.model.kind for config in others} == {"tide", "ctm", "feedforward"}
    for config in others:
        assert config.model.backbone == tide.model.backbone
        assert (config.data, config.train) == (tide.data, tide.train)


def test_the_arms_of_backbones_cross_the_two_models_with_the_two_backbones(tmp_path):
    configs = [t.config for t in plan_trials(load_sweep("backbones"), {}, tmp_path)]
    pairs = {(x.model.kind, x.model.backbone.kind) for x in configs}
    assert pairs == {(x, y) for x in ("tide", "ctm") for y in ("shallow_hrf", "resnet")}
    budgets = [(x.data, x.optim, x.train) for x in configs]
    assert all(x == budgets[0] for x in budgets)


def test_each_arm_of_parts_removes_one_thing_that_the_demo_has(tmp_path):
    whole, *others = [
        t for t in plan_trials(load_sweep("parts"), {}, tmp_path) if not t.config.seed
    ]
    changes = [differences(whole.config, trial.config) for trial in others]
    assert all(len(change) == 1 for change in changes)
    losses = {f"loss.{k}" for k, x in vars(whole.config.loss).items() if "_weight" in k and x}
    parts = {"model.memory", "model.nlm", "model.lateral_steps", "model.dale"}
    assert {key for change in changes for key in change} == parts | losses


def test_flags_cross_configs_values_and_seeds_and_write_nothing(tmp_path, capsys):
    flags = ["--config=demo", "--config=ctm_demo", "--vary=model.backbone.stem=(4,8),(6,)"]
    runs = sweep_json(capsys, *flags, "--seeds=7,3", "--list")["runs"]
    arms = [f"{c} model.backbone.stem={x}" for c in ("demo", "ctm_demo") for x in ("(4,8)", "(6,)")]
    assert [(run["arm"], run["seed"]) for run in runs] == [(a, s) for s in (7, 3) for a in arms]
    assert len({run["workdir"] for run in runs}) == 8
    assert not list(tmp_path.iterdir())


def test_a_file_finds_configs_beside_it_and_its_arms_outrank_the_flags(tmp_path):
    (tmp_path / "study").mkdir()
    shutil.copy(SHIPPED / "ctm_demo.py", tmp_path / "study" / "mine.py")
    (tmp_path / "study" / "sweep.toml").write_text(
        'config = "demo"\n'
        '[arms]\n"../a" = { model.ticks = 2 }\nb = { config = "mine.py" }\n'
        '[vary]\n"optim.betas" = [[0.5, 0.6]]\n'
    )
    trials = plan_trials(load_sweep("study/sweep.toml"), {"model.ticks": "3"}, tmp_path / "out")
    assert [(t.config.model.kind, t.config.model.ticks) for t in trials] == [
        ("tide", 2),
        ("ctm", 3),
    ]
    assert {t.config.optim.betas for t in trials} == {(0.5, 0.6)}
    assert {t.workdir.path.parents[1] for t in trials} == {tmp_path / "out"}


@pytest.mark.parametrize(
    ("flags", "file", "complaint"),
    [
        ("", "", "no base config"),
        ("prats", "", "Did you mean parts?"),
        ("models --config=demo", "", "would do nothing"),
        ("ticks --config.model.ticks=3", "", "would do nothing"),
        ("ticks --vary=model.ticks=3", "", "already sets model.ticks"),
        ("models --index=9", "", "from 0 to 8"),
        ("models --index=-1", "", "from 0 to 8"),
        ("models --seeds=1,1", "", "would share"),
        ("models --seeds=a", "", "whole numbers"),
        ("models --config.seed=1", "", "--seeds"),
        ("--config=demo --vary=model.tick=1,2", "", "Did you mean model.ticks?"),
        ("--config=demo --vary=model.ticks=1,0", "", "at least 1"),
        ("--config=demo --vary=model.ticks", "", "needs values"),
        ("my.toml", "config = ", "not TOML"),
        ("my.toml", "seed = [1]", "Did you mean seeds?"),
        ("my.toml", "seeds = 3", "a list"),
        ("my.toml", "arms.a = 3", "must be a table"),
        ("my.toml", "vary.model.ticks = []", "one value or more"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(flags, file, complaint, tmp_path, capsys):
    (tmp_path / "my.toml").write_text(file)
    assert main(["sweep", *flags.split()]) == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "runs").exists()


def test_the_tables_hold_means_and_deviations_and_keep_names_as_text(tmp_path):
    name = "=1+1|<b>$x$"
    trials = plan_trials(Sweep("demo", (Arm(name, {}), Arm("b", {})), (0, 1, 2)), {}, tmp_path)
    for trial, best, final in zip(trials[::2], (0.7, 0.8, 0.9), (0.5, 0.7, 0.9), strict=True):
        trial.record(scores={"top1": final, "top1_last": 0.25})
        trial.workdir.describe(trial.config, describe(trial.config.data))
        for step, top1 in enumerate((0.1, best, final)):
            trial.workdir.append_metrics(
                {
                    "step": step,
                    "eval/top1": top1,
                    "time/step_seconds": 0.002,
                    "stability/ratio": step + best,
                }
            )
    trials[1].record(error="@broken")

    summary = write_results(trials, tmp_path)
    assert (tmp_path / "results.md").read_text().splitlines()[2:] == [
        r"| =1+1\|\<b\>\$x\$ | 3/3 | 80.00 ± 10.00 | 70.00 ± 20.00 | 25.00 ± 0.00 "
        "| 2: 90.00 / 90.00 | 2.80 ± 0.10 | 2.0 ± 0.0 |",
        "| b | 0/3, 1 failed | – | – | – | – | – | – |",
    ]
    first, second = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert (first["arm"], second["final_mean"]) == (f"'{name}", "")
    assert float(first["final_std"]) == pytest.approx(0.2)
    assert "'@broken" in (tmp_path / "runs.csv").read_text()
    assert all(
        (tmp_path / x).read_bytes().startswith(b"\x89PNG") for x in ("results.png", "curves.png")
    )

    top1, ratio = sweep_curves(summary).axes
    assert list(top1.lines[0].get_ydata()) == pytest.approx([0.1, 0.8, 0.7])
    assert list(ratio.lines[0].get_ydata()) == pytest.approx([0.8, 1.8, 2.8])
    assert top1.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.9)


def test_a_real_sweep_passes_a_failure_survives_a_stop_and_resumes(
    tiny_config, tmp_path, capsys, monkeypatch
):
    tiny_config.model.kind = "feedforward"
    (tmp_path / "tiny.py").write_text(
        "from tide_jax.config import from_dict\n"
        f"get_config = lambda: from_dict({to_dict(tiny_config)})"
    )
    (tmp_path / "my.toml").write_text(
        'config = "tiny.py"\narms.bad = { data.dir = "absent" }\narms.good = {}'
    )
    flags = [
        "my.toml",
        "--workdir=out",
        "--config.train.steps=200",
        "--config.train.eval_every=100",
    ]
    good = Workdir("out/good/seed-42")

    def stop_once_training(line):
        if line.startswith("step  10/"):
            os.kill(os.getpid(), signal.SIGTERM)

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="143"):
        patch.setattr(running, "note", stop_once_training)
        main(["sweep", *flags])
    bad, stopped = sweep_json(capsys, *flags, "--list")["runs"]
    assert (bad["status"], stopped["status"]) == ("failed", "started")
    assert "absent" in bad["error"]
    assert 10 <= good.checkpoints.find("latest") < 200

    run = sweep_json(capsys, *flags, "--index=1")["runs"][1]
    scores = [row["eval/top1"] for row in good.read_metrics() if "eval/top1" in row]
    assert (run["best"], run["final"]) == (max(scores), scores[-1])
    assert run["final"] > 0.5

    retried = []
    monkeypatch.setattr("tide_jax.cli.sweep.run_trial", lambda trial: retried.append(trial.arm))
    with pytest.raises(SystemExit) as ending:
        main(["sweep", *flags])
    assert (ending.value.code, retried) == (1, ["bad"])
    assert main(["sweep", *flags, "--config.train.steps=300"]) == 2
    assert "train.steps=200" in capsys.readouterr().err
