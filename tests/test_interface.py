"""What `help()` and an editor show of the public functions."""

import doctest
import inspect
import pickle

import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.files.file_options import file_options
from tests.support.images import EXAMPLES

FUNCTIONS = [name for name in gv.__all__ if inspect.isfunction(getattr(gv, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_each_parameter_the_result_and_an_example_that_runs(name, here):
    function = getattr(gv, name)
    listed, _, rest = inspect.getdoc(function).partition("Parameters\n")[2].partition("\nReturns\n")
    named = {
        word.strip("*,")
        for line in listed.splitlines()[1:]
        if line[:1] != " "
        for word in line.split()
    }
    assert named == set(inspect.signature(function).parameters) and rest
    (here / "examples").symlink_to(EXAMPLES)
    names = {"np": np, "gv": gv, name: function}
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(rest, names, name, None, 0)
    )
    assert attempted and not failed


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("score", "bin", "bins"),
        ("vibrancy", "chanel_axis", "channel_axis"),
        ("score_file", "frame", "frames"),
        ("score_dataset", "keyframe", "keyframes"),
    ],
)
def test_a_mistyped_keyword_names_the_function_and_the_nearest(name, typed, meant):
    with pytest.raises(
        TypeError, match=rf"^{name}\(\) has no keyword '{typed}'. Did you mean '{meant}'"
    ):
        getattr(gv, name)(None, **{typed: 1})


def test_options_keep_their_tags_in_another_process():
    options = file_options({"transfer": "gamma22", "primaries": "bt709"})
    assert all(
        a is b for a, b in zip(pickle.loads(pickle.dumps(options)).overrides, options.overrides)
    )
