import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import gpuvivid as gv
from gpuvivid.cli import COMMANDS
from gpuvivid.measures.table import MEASURES
from tests.support.images import EXAMPLES, ROOT, photo

JPEG = EXAMPLES / "balloons.jpg"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_docs_name_every_flag(cli, command):
    status, out, _ = cli(command, "--help")
    flags = {word.strip("[],;)") for word in out.split() if word.startswith(("--", "[--"))} - {
        "--help"
    }
    text = (ROOT / "docs/command-line.md").read_text()
    assert status == 0 and not {flag for flag in flags if flag not in text}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scroe"], "Did you mean 'score'"),
        (["score"], "nothing to score"),
        (["score", JPEG, "-m", "croma"], "Did you mean 'chroma'"),
        (["score", JPEG, "-o", "r.xlsx"], "must end in"),
        (["score", JPEG, "-o", "no/r.csv"], "does not exist"),
        (["score", JPEG, "--white", "0"], "viewing white"),
        (["score", JPEG, "--start", "soon"], "not a time"),
        (["score", JPEG, "--workers", "0"], "workers is 0"),
        (["score", "--ray", JPEG], "put the paths before"),
        (["score", "."], "no files"),
        (["map", JPEG, "a.png", "-m", "colorfulness"], "no map"),
        (["map", "missing.jpg", "a.png"], "No such file"),
        (["enhance", JPEG, "a.jpg"], "name an edit"),
        (["enhance", JPEG, "a.jpg", "--target", "30"], "lies in"),
        (["select", "missing.csv"], "No such file"),
    ],
)
def test_a_wrong_call_exits_2_and_writes_nothing(cli, here, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "") and message in err and not list(here.iterdir())


def test_measures_lists_them_all(cli):
    assert [line.split()[0] for line in cli("measures")[1].splitlines()[2:]] == list(MEASURES)


def test_all_measures_and_viewing_conditions(cli):
    row = json.loads(
        cli("score", JPEG, "-m", "all", "--white", 1000, "--surround", "dim", "--format", "jsonl")[
            1
        ]
    )
    expected = gv.score(Image.open(JPEG), "all", viewing=gv.Viewing(1000, surround="dim"))
    assert {name: row[name] for name in MEASURES} == pytest.approx(
        {name: s.overall for name, s in expected.items()}
    )
    assert (
        f"{expected['chroma'].overall:.2f}"
        in cli("score", JPEG, "-m", "all", "--format", "table")[1]
    )


def test_map(cli, here):
    assert (
        cli("map", JPEG, "a.npy", "-m", "li_depth")[0]
        == cli("map", EXAMPLES / "dawn.mp4", "a.png", "--time", 1)[0]
        == 0
    )
    assert np.array_equal(np.load("a.npy"), gv.pixel_map(Image.open(JPEG), "li_depth"))
    assert Image.open("a.png").width > 600 and cli("map", JPEG, "a.png")[0] == 2


def test_characterize(cli, here):
    Image.new("RGB", (3, 3)).save("tiny.png")
    status, out, _ = cli("characterize", JPEG, "tiny.png", "--json", "--window", 7)
    whole, tiny = map(json.loads, out.splitlines())
    assert status == 1 and "smaller --window" in tiny["message"]
    assert whole.items() >= gv.characterize(Image.open(JPEG), 7).to_dict().items()
    status, out, _ = cli("characterize", JPEG, EXAMPLES / "grey.jpg", "--plot", "sheets")
    assert status == 0 and "dominant: none" in out and len(list(here.glob("sheets/*.png"))) == 2


def test_plots_draw_on_the_given_axes():
    first, second, third = Figure().subplots(3)
    values, score, clip = (
        gv.pixel_map(photo()),
        gv.score(photo()),
        gv.score_file(EXAMPLES / "dawn.mp4"),
    )
    assert np.array_equal(gv.plot_map(values, ax=first).images[0].get_array(), values)
    assert gv.plot_histogram(score, ax=second).patches[0].get_data().values.sum() == pytest.approx(
        1
    )
    assert np.array_equal(
        gv.plot_timeline(clip, ax=third).lines[0].get_ydata(), clip["vividness"].per_frame
    )
    assert "over time" in clip._repr_html_()
