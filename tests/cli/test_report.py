import html
import json
import re
import shutil
import subprocess

import jax
import numpy as np
import pytest
from PIL import Image

from tide_jax import analysis
from tide_jax.cli import main
from tide_jax.config import override
from tide_jax.data import PictureSpec
from tide_jax.evaluation.results import ResultFile
from tide_jax.models import build_model
from tide_jax.models.variables import initial_variables
from tide_jax.run import load
from tide_jax.tasks import open_test_set
from tide_jax.workdir import create_workdir

AWKWARD = r"</script><b>$\up$ "
MOVE_THE_SLIDER = """<script>
const seen = [1, 4].map((tick) => {
  slider.value = tick;
  slider.dispatchEvent(new Event("input"));
  return ["view", "classes", "populations", "traces"].map((id) => part(id).innerHTML);
});
document.title = seen[0].map((panel, index) => panel !== seen[1][index]).join();
</script>"""


def titles(page):
    return [html.unescape(title) for title in re.findall("<h2>(.*?)</h2>", page)]


def thoughts(page):
    return json.loads(re.search('type="application/json">(.*?)</script>', page)[1])


@pytest.fixture(scope="module")
def reported(trained_workdir, tmp_path_factory):
    """A run with a report, one robustness result of its own, and one of other weights."""
    path = shutil.copytree(trained_workdir, tmp_path_factory.mktemp("report") / "run")
    run, fog = load(path), {"top1": 0.321, "top1_by_severity": [0.321, *[None] * 4]}
    result = {"top1": 0.321, "clean_top1": 0.5, "corruptions": {"fog": fog}, "missing": ["fog/2"]}
    ResultFile(run, "corruptions").write(result)
    ResultFile(run, "imagenet-c").write(result | {"weights": "of another checkpoint"})
    extras = [f"--figures={path / 'new/figures'}", "--format=svg", f"--gif={path / 'a.gif'}"]
    assert main(["report", f"--workdir={path}", "--indices", "3", "5", *extras]) == 0
    return run, (path / "report.html").read_text()


def test_the_page_is_whole_and_needs_no_network(reported):
    run, page = reported
    assert titles(page) == [
        *("Thinking", "Ticks", "Early exit", "Calibration", "Confusion"),
        *("Robustness: corruptions", "Training", "Balance", "Circuit"),
    ]
    assert all(x.startswith(("data:", "#")) for x in re.findall('(?:src|href)="(.*?)"', page))
    assert f"<dd>{run.workdir.read_results()['eval']['top1']:.1%}</dd>" in page
    assert "<td>32.1%</td>" in page


def test_the_slider_holds_what_the_model_predicts(reported):
    run, page = reported
    image, label = open_test_set(run.config.data, run.info)[5]
    expected = jax.nn.softmax(run.predict(image[None]).logits)[:, 0, label]
    (shown,) = (row for row in thoughts(page)["images"][1]["classes"] if row["right"])
    assert shown["name"] == run.info.class_names[label]
    np.testing.assert_allclose(shown["probability"], expected, atol=2e-4)


def test_figures_and_a_gif_are_saved(reported):
    path = reported[0].workdir.path
    assert len(list(path.glob("new/figures/*.svg"))) == reported[1].count('class="figure"')
    with Image.open(path / "a.gif") as gif:
        assert gif.n_frames == 4


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_slider_moves_every_panel(reported, tmp_path):
    (tmp_path / "page.html").write_text(reported[1].replace("</main>", MOVE_THE_SLIDER))
    flags = (
        "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-sync "
        "--disable-background-networking --disable-component-update --dump-dom"
    )
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command.append((tmp_path / "page.html").as_uri())
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    assert re.search("<title>(.*?)</title>", dom)[1] == "true,true,true,true"


@pytest.mark.parametrize(
    ("changes", "populations", "analyzed"),
    [
        ({"model.kind": "feedforward"}, 0, False),
        ({"model.kind": "ctm", "model.ctm.synapse_depth": 1}, 1, True),
        ({"model.nlm": False, "model.memory": "off", "model.lateral_steps": 0}, 2, True),
    ],
)
def test_other_models_with_no_metrics_and_no_data(
    tiny_config, tmp_path, capsys, changes, populations, analyzed
):
    away = {"data.name": "folder", "data.dir": str(tmp_path / "gone")}
    config = override(tiny_config, changes | away)
    info = PictureSpec(tuple(f"{AWKWARD}{n}" for n in range(1000)), 8, 3, (0.5,) * 3, (0.2,) * 3, 8)
    model, random = build_model(config.model, 1000), np.random.default_rng(0)
    shapes = jax.eval_shape(lambda: initial_variables(model, info, jax.random.key(0)))
    variables = jax.tree.map(lambda x: random.uniform(0.1, 1, x.shape).astype(x.dtype), shapes)
    workdir = create_workdir(tmp_path / "run", config, info, variables).path
    picture = random.integers(256, size=(12, 9, 3), dtype=np.uint8)
    Image.fromarray(picture).save(tmp_path / "mine.png")
    flags = [f"--workdir={workdir}", "--json", "--images", str(tmp_path / "mine.png")]

    assert main(["report", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["report"] == str(workdir / "report.html")
    page = (workdir / "report.html").read_text()
    (image,) = thoughts(page)["images"]
    assert titles(page)[0] == "Left out" and "logged no metrics" in page and "<b>" not in page
    assert len(image["populations"]) == populations and bool(image["heat"]) == analyzed
    assert image["classes"][0]["name"].startswith(AWKWARD)

    if populations == 2:
        assert analysis.analyze(load(workdir))["lateral_gain"] is None
    else:
        assert main(["analyze", *flags, "--silence=E"]) == 2
        assert main(["analyze", *flags]) == (0 if analyzed else 2)
        assert ("lyapunov" in capsys.readouterr().out) == analyzed


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--indices=99999", "no test image 99999"),
        ("--output={}/config.json", "must name a .html file"),
        ("--figures={}/config.json/figures", "Cannot write in"),
    ],
)
def test_a_mistake_writes_nothing(trained_workdir, capsys, flag, message):
    assert main(["report", f"--workdir={trained_workdir}", flag.format(trained_workdir)]) == 2
    assert message in capsys.readouterr().err
    assert not (trained_workdir / "report.html").exists()
