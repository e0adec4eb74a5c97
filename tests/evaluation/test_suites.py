"""The suites, on small sets in the published layouts."""

import dataclasses
import shutil

import numpy as np
import pytest
from PIL import Image

from tide_jax.config import override
from tide_jax.data import PictureSpec
from tide_jax.data.labels.names import CIFAR10, imagenet_wnids
from tide_jax.errors import TideError
from tide_jax.evaluation import Evaluator, evaluate_suite
from tide_jax.evaluation.suites.perturbations import ALEXNET_ERRORS, PUBLISHED

IMAGENET = imagenet_wnids()
INFO = PictureSpec(IMAGENET, 224, 3, (0.485, 0.456, 0.406), (0.229, 0.224, 0.225), 256)


@pytest.fixture
def oracle(make_oracle):
    return make_oracle(INFO)


def save(image, path):
    """Write a lossless file, whatever its name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(image).save(path, "BMP")


def lay_out_c(root, oracle, images, names):
    """File the images. Of the nth corruption, (n² + severity) % 3 are labelled wrongly."""
    labels = [oracle.label(image) for image in images]
    for n, name in enumerate(names):
        for severity in range(1, 6):
            for i, (image, label) in enumerate(zip(images, labels, strict=True)):
                wnid = IMAGENET[label - (i < (n * n + severity) % 3)]
                save(image, root / name / str(severity) / wnid / f"{i}.JPEG")


@pytest.fixture
def two_corruptions(oracle, crops, tmp_path):
    lay_out_c(tmp_path / "c" / "weather", oracle, crops(4, 224), ["snow", "fog"])
    return tmp_path / "c"


@pytest.fixture
def passes(monkeypatch):
    """List the evaluator's passes. Setting `passes.most` interrupts the next one."""

    class Passes(list):
        most = None

    made, call = Passes(), Evaluator.__call__

    def counted(self, variables, source, **options):
        if len(made) == made.most:
            raise KeyboardInterrupt
        made.append(len(source))
        return call(self, variables, source, **options)

    monkeypatch.setattr(Evaluator, "__call__", counted)
    return made


def test_imagenet_c_is_not_cropped_again_and_mce_is_relative_to_alexnet(oracle, crops, tmp_path):
    images = crops(4, 224)
    recropped = np.stack([Image.fromarray(x).resize((256, 256)) for x in images])[:, 16:-16, 16:-16]
    assert list(map(oracle.label, recropped)) != list(map(oracle.label, images))
    lay_out_c(tmp_path / "c", oracle, images, PUBLISHED)

    result = evaluate_suite(oracle.run, "imagenet-c", tmp_path / "c")
    errors = (np.arange(19)[:, None] ** 2 + np.arange(1, 6)) % 3 / 4
    assert [x["top1_by_severity"] for x in result["corruptions"].values()] == (1 - errors).tolist()
    assert result["mean_error"] == pytest.approx(errors.mean())
    assert result["mce"] == pytest.approx(np.mean(errors[:15].mean(1) / [*ALEXNET_ERRORS.values()]))
    assert result["missing"] == []
    assert oracle.run.workdir.read_results() == {"imagenet-c": result}


def test_cifar_c_is_read_a_severity_at_a_time_by_the_names_of_its_classes(
    make_oracle, crops, tmp_path
):
    oracle = make_oracle(PictureSpec(CIFAR10[::-1], 32, 3, (0.5,) * 3, (0.25,) * 3, 32))
    images, root = crops(20, 32), tmp_path / "sets" / "CIFAR-10-C"
    labels = 9 - np.array([oracle.label(image) for image in images])
    labels[[4, 8, 9]] = (labels[[4, 8, 9]] + 1) % 10
    root.mkdir(parents=True)
    np.save(root / "labels.npy", labels.astype("u1"))
    np.save(root / "spatter.npy", images)
    result = evaluate_suite(oracle.run, "cifar-c", root.parent)
    assert result["corruptions"]["spatter"]["top1_by_severity"] == [1, 0.75, 0.5, 1, 1]
    assert (result["parts"]["spatter/3"]["examples"], len(result["missing"])) == (4, 90)

    np.save(root / "fog.npy", images[:15])
    with pytest.raises(TideError, match=r"fog\.npy has uint8 of the shape \(15, "):
        evaluate_suite(oracle.run, "cifar-c", root)
    np.save(root / "labels.npy", labels + 50)
    with pytest.raises(TideError, match="classes of CIFAR-100"):
        evaluate_suite(oracle.run, "cifar-c", root)


def test_missing_parts_are_named_and_leave_no_mce(oracle, two_corruptions, capsys):
    shutil.rmtree(two_corruptions / "weather/fog/2")
    next(two_corruptions.glob("weather/snow/4/*/0.JPEG")).unlink()
    result = evaluate_suite(oracle.run, "imagenet-c", two_corruptions)
    assert (result["mce"], result["corruptions"]["fog"]["ce"]) == (None, None)
    assert len(result["missing"]) == 95 - 9
    said = capsys.readouterr().err
    assert "frost, fog/2, brightness" in said
    assert "Pictures are missing from snow/4" in said


def test_an_interrupted_suite_resumes_and_chosen_parts_add_up(oracle, two_corruptions, passes):
    passes.most = 3
    with pytest.raises(KeyboardInterrupt):
        evaluate_suite(oracle.run, "imagenet-c", two_corruptions)
    passes.most = None
    fog = evaluate_suite(oracle.run, "imagenet-c", two_corruptions, corruptions=["fog"])
    assert (list(fog["corruptions"]), len(passes)) == (["fog"], 8)
    resumed = evaluate_suite(oracle.run, "imagenet-c", two_corruptions)
    assert len(passes) == 10
    shutil.rmtree(oracle.run.workdir.path / "results")
    assert resumed == evaluate_suite(oracle.run, "imagenet-c", two_corruptions)


def test_resuming_never_mixes_weights_settings_or_data(oracle, two_corruptions, passes, tmp_path):
    def is_scored(run=oracle.run, folder=two_corruptions, **options):
        passes.clear()
        evaluate_suite(run, "imagenet-c", folder, corruptions=["fog"], severities=[1], **options)
        return bool(passes)

    def configured(changes):
        return dataclasses.replace(oracle.run, config=override(oracle.run.config, changes))

    assert is_scored()
    assert is_scored(max_examples=2)
    assert is_scored(configured({"loss.anytime": 0.5}))
    assert is_scored(folder=shutil.copytree(two_corruptions, tmp_path / "other"))
    assert not is_scored(configured({"eval.batch_size": 8}))
    assert len(oracle.run.workdir.read_results()) == 4
    next(two_corruptions.glob("weather/fog/1/*/0.JPEG")).unlink()
    assert is_scored()
    assert is_scored(dataclasses.replace(oracle.run, variables={"params": {"maps": -oracle.maps}}))


def test_imagenet_r_is_scored_over_its_200_classes_by_rendition(oracle, crops, tmp_path, capsys):
    classes, root = list(range(1, 1000, 5)), tmp_path / "r" / "imagenet-r"
    images = crops(10, 256)
    centres = images[:, 16:-16, 16:-16]
    labels = [classes[oracle.label(x, classes) - (i in (0, 1, 9))] for i, x in enumerate(centres)]
    assert np.mean([oracle.label(x) == y for x, y in zip(centres, labels, strict=True)]) < 0.5
    for i, (image, label) in enumerate(zip(images, labels, strict=True)):
        save(image, root / IMAGENET[label] / f"{'art' if i < 4 else 'toy'}_{i}.jpg")
    listing = "".join(f"{IMAGENET[label]} a_name\r\n" for label in classes)
    (root / "README.txt").write_text(f"The classes:\r\n\r\n{listing}")

    result = evaluate_suite(oracle.run, "imagenet-r", root.parent)
    assert (result["classes"], result["examples"], result["top1"]) == (200, 10, 0.7)
    assert {name: x["top1"] for name, x in result["parts"].items()} == {"art": 2 / 4, "toy": 5 / 6}
    assert len(result["missing"]) == 200 - len(set(labels))

    (root / "README.txt").unlink()
    result = evaluate_suite(oracle.run, "imagenet-r", root.parent)
    assert result["classes"] == len(set(labels))
    assert "Resuming" not in (said := capsys.readouterr().err)
    assert "not comparable" in said


def enlarged(image):
    return np.asarray(Image.fromarray(image).resize((224, 224), Image.Resampling.BILINEAR))


@pytest.fixture
def tiny(oracle, crops, tmp_path):
    """Return a folder like tiny-imagenet-200, its images, and labels of which 9 in 12 are met."""
    images, root = crops(12, 256)[:, ::4, ::4], tmp_path / "tiny"
    labels = [oracle.label(enlarged(x)) - (i < 3) for i, x in enumerate(images)]
    for i, image in enumerate(images):
        save(image, root / f"val/images/val_{i}.JPEG")
    lines = [f"val_{i}.JPEG\t{IMAGENET[y]}\t0\t32\t44\t62\n" for i, y in enumerate(labels)]
    (root / "val/val_annotations.txt").write_text("".join(lines))
    return root, images, labels


def test_tiny_imagenet_is_read_as_published_and_perturbed_after_enlarging(oracle, tiny):
    library = pytest.importorskip("imagecorruptions")
    root, images, labels = tiny
    changes = {"flip": np.fliplr, "contrast": lambda x: library.corrupt(x, 3, "contrast")}
    result = evaluate_suite(oracle.run, "tiny-imagenet", root, corruptions=list(changes))
    assert result["clean_top1"] == 0.75
    for name, change in changes.items():
        top1 = np.mean(np.array([oracle.label(change(enlarged(x))) for x in images]) == labels)
        assert result["perturbations"][name] == {"top1": top1, "retained": top1 / 0.75}
    assert len(result["missing"]) == 17 - 2


def test_tiny_imagenet_annotations_survive_an_editor_and_damage_is_named(oracle, tiny, capsys):
    root, annotations = tiny[0], tiny[0] / "val/val_annotations.txt"
    text = annotations.read_text()
    annotations.write_text(text.replace("\t", " ") + "\n", "utf-8-sig", newline="\r\n")
    (root / "val/images/val_1.JPEG").unlink()
    result = evaluate_suite(oracle.run, "tiny-imagenet", root, corruptions=["flip"])
    assert result["clean_top1"] == 9 / 11
    assert "lacks 1 annotated pictures, such as val_1.JPEG" in capsys.readouterr().err
    annotations.write_text(text[: text.rindex("\tn") + 4])
    with pytest.raises(TideError, match="Line 12"):
        evaluate_suite(oracle.run, "tiny-imagenet", root)


def test_corruptions_score_the_runs_own_test_set(make_oracle, crops, tmp_path):
    library = pytest.importorskip("imagecorruptions")
    oracle = make_oracle(PictureSpec(tuple("abcdef"), 32, 3, (0.3,) * 3, (0.3,) * 3, 32))
    images = crops(12, 256)[:, ::8, ::8]
    for i, image in enumerate(images):
        save(image, tmp_path / "own/test" / "abcdef"[oracle.label(image)] / f"{i}.bmp")
    config = override(oracle.run.config, {"data.name": "folder", "data.dir": str(tmp_path / "own")})
    run = dataclasses.replace(oracle.run, config=config)

    result = evaluate_suite(run, "corruptions", corruptions=["brightness"], severities=[5])
    bright = [library.corrupt(image, 5, "brightness") for image in images]
    top1 = np.mean(np.equal([*map(oracle.label, bright)], [*map(oracle.label, images)]))
    assert (result["clean_top1"], result["top1"], result["retained"]) == (1, top1, top1)
    assert top1 < 1
    assert "mce" not in result


@pytest.mark.parametrize(
    ("suite", "options", "message"),
    [
        ("imagenet_c", {}, "Did you mean imagenet-c"),
        ("imagenet-c", {"directory": None}, "--suite-dir"),
        ("imagenet-c", {"corruptions": ["foggy"]}, "Did you mean fog"),
        ("imagenet-c", {"severities": [6]}, "from 1 to 5"),
        ("imagenet-c", {}, "laid out as gaussian_noise/1/WNID"),
        ("imagenet-r", {}, "no class folders"),
        ("tiny-imagenet", {}, "val_annotations.txt"),
        ("corruptions", {}, "own test set"),
    ],
)
def test_mistakes_are_explained_and_store_nothing(oracle, tmp_path, suite, options, message):
    with pytest.raises(TideError, match=message):
        evaluate_suite(oracle.run, suite, **{"directory": tmp_path, **options})
    assert not oracle.run.workdir.read_results()


def test_a_run_of_other_classes_is_pointed_to_the_suite_for_it(oracle, two_corruptions):
    run = dataclasses.replace(oracle.run, info=dataclasses.replace(INFO, class_names=("a", "b")))
    with pytest.raises(TideError, match="--suite=corruptions"):
        evaluate_suite(run, "imagenet-c", two_corruptions)
