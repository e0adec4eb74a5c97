import pytest

from tide_jax.cli import main
from tide_jax.doctor import checkup, reference

RIGHT, WRONG = (dict.fromkeys(reference.Errors._fields, x) for x in (1e-6, 0.5))
V100, A100 = "Tesla V100-SXM2-32GB, 570.86, 7.0", "NVIDIA A100, 570.86, 8.0"
HEALTHY = {
    "errors": {"plain": RIGHT},
    "failures": {},
    "versions": {"nvidia-cudnn-cu12": "9.14.0.64"},
    "limits": {"cores": 8, "shared_memory": 2**33, "open_files": None},
    "nvidia_gpus": [A100],
    "devices": {"platform": "gpu"},
}


def test_a_wrong_value_and_a_crash_are_both_printed(capsys, monkeypatch):
    def crash():
        raise RuntimeError("no kernel image")

    monkeypatch.setattr(checkup, "_errors", lambda: {"plain": RIGHT, "tuned": WRONG})
    monkeypatch.setattr(checkup, "_time_a_step", crash)
    with pytest.raises(SystemExit, match="1"):
        main(["doctor"])
    printed = capsys.readouterr().out
    assert all(x in printed for x in ("jaxlib", "WRONG", "no kernel image", "model.tuned=false"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices": {"platform": "cpu"}}, "[cuda12]"),
        ({"devices": {"platform": "cpu"}, "nvidia_gpus": [V100]}, "[volta]"),
        ({"devices": {"platform": "cpu"}, "nvidia_gpus": ["NVIDIA H100, 580.1, 9.0"]}, "[cuda13]"),
        ({"nvidia_gpus": [V100]}, "dropped your GPU"),
        ({"errors": {"plain": RIGHT | {"logits": float("nan")}}}, "JAX_PLATFORMS=cpu"),
        ({"limits": HEALTHY["limits"] | {"shared_memory": 2**26}}, "--shm-size"),
        ({"limits": HEALTHY["limits"] | {"open_files": 256}}, "ulimit"),
    ],
)
def test_each_fault_has_its_advice(changes, words):
    assert list(checkup.advise(HEALTHY)) == []
    [advice] = checkup.advise(HEALTHY | changes)
    assert words in advice


def test_a_gpu_also_shows_its_rounding_and_times_the_papers_step(capsys, monkeypatch):
    monkeypatch.setattr(checkup.jax, "default_backend", lambda: "gpu")
    errors = {"highest": reference.Errors(**RIGHT), None: reference.Errors(1e-3, 1e-3, 0.1)}
    monkeypatch.setattr(
        checkup, "compare_with_reference", lambda tuned, precision="highest": errors[precision]
    )
    monkeypatch.setattr(checkup, "_time_a_step", lambda name="demo": {"cifar10": 0.25}.get(name, 9))
    assert main(["doctor"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "the paper's cifar10 0.250 s" in printed
    assert "gradients, at training's precision off by 1.0e-01" in printed
