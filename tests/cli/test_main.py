import json

import pytest

from tide_jax.cli import main
from tide_jax.cli.main import COMMANDS
from tide_jax.cli.output import print_table
from tide_jax.config import Config


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trian", "Did you mean train?"),
        ("--config=demo", "COMMAND"),
        ("train", "--config"),
        ("train --config=dmeo", "Did you mean demo?"),
        ("train --config=demo --workdri=x", "Did you mean --workdir?"),
        ("train --config=demo --workdir=", "must be a folder"),
        ("train --config=demo --config.model.tiks=3", "Did you mean model.ticks?"),
        ("train --config=demo --config.train.steps=-1", "at least 1"),
        ("train --config=demo --config.train.steps --dry-run", "needs a value"),
        ("train --config=demo --config.data.batch_size=6", "4 devices"),
        ("train --config=mnist --config.data.dir=nowhere", "nowhere"),
        ("report", "--pretrained"),
        ("eval --workdir=nowhere", "not a workdir"),
    ],
)
def test_a_mistake_gets_two_lines_at_most_and_writes_nothing(words, message, capsys, tmp_path):
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert (out, len(err.splitlines()) <= 2, list(tmp_path.iterdir())) == ("", True, [])


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as ending:
        main(f"{command} --help".split())
    assert ending.value.code == 0
    assert capsys.readouterr().out.startswith(f"usage: tide {command}")


def test_show_config_lists_every_option_with_its_use(capsys):
    assert main(["train", "--config=demo", "--show-config"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}
    for key, field, _ in Config().options():
        assert field.metadata["doc"] in lines[key]


def test_overrides_take_both_forms(capsys):
    words = "train --config.seed 7 --config=demo --config.data.dir=a=b --show-config --json"
    assert main(words.split()) == 0
    config = json.loads(capsys.readouterr().out)
    assert (config["seed"], config["data"]["dir"]) == (7, "a=b")


def test_a_dry_run_needs_no_data_and_writes_nothing(capsys, tmp_path):
    changes = {
        "model.kind": "feedforward",
        "model.backbone.scales": 1,
        "model.backbone.grid": 1,
        "model.d_attn": 8,
        "model.d_head": 2,
        "data.dir": "nowhere",
        "data.batch_size": 256,
    }
    flags = [f"--config.{key}={value}" for key, value in changes.items()]
    assert main(["train", "--config=cifar100", "--dry-run", "--json", *flags]) == 0
    costs = json.loads(capsys.readouterr().out)
    narrow, hidden, norm, classifier = 128 + 1, 4 + 4, 2 + 2, 200 + 100
    assert costs["parameters_by_part"]["head"] == narrow + hidden + norm + classifier
    batch, weights_and_moments = 256 // 4 * 32 * 32 * 3, 3 * 4 * costs["parameters"]
    assert costs["bytes_per_device"]["state"] == pytest.approx(
        batch + weights_and_moments, rel=0.02
    )
    assert costs["flops_per_step"] > 3 * 256 * 32 * 32 * 2 * 9 * 32 * 64  # The stem's second layer.
    assert not any(tmp_path.iterdir())


def test_a_table_shows_text_as_it_is(capsys):
    print_table(["name"], [["[red]x[/red] :smile: \x1b[2J" + "y" * 200]])
    assert "[red]x[/red] :smile: \\x1b[2J" + "y" * 200 in capsys.readouterr().out
