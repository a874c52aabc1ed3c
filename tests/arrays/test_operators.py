"""The array functions under PyTorch's compilers, tracers and transforms, against eager mode."""

import io
import logging
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad
from torch.func import grad, jacfwd, jacrev, jvp, vmap
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import gpuvivid as gv
from gpuvivid.arrays.interpretation import InputOptions
from gpuvivid.arrays.tensors import operators
from gpuvivid.arrays.tensors.calls import settings_text
from gpuvivid.torch import Vividness
from tests.support.images import noise

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*:DeprecationWarning")


def images(*shape, seed=0, dtype=np.float32):
    return torch.tensor(0.05 + 0.9 * noise(*shape or (2, 3, 5, 6), dtype=dtype, seed=seed))


def everything(x):
    """Every measure, a map and a conversion, as one row for each image."""
    means = gv.measure(x, "all", channel_axis=-3)
    mask = x[..., :1, :, :] > 0.2
    rows = [
        torch.stack(list(means.values()), -1),
        gv.measure(x, mask=mask, channel_axis=-3, clip=True)[..., None],
        gv.pixel_map(x, "li_depth", channel_axis=-3, viewing=gv.Viewing(white=80.0)).flatten(-2),
        gv.convert(x, "srgb", "xyz", channel_axis=-3).flatten(-3),
    ]
    return torch.cat(rows, -1)


class Everything(torch.nn.Module):
    def forward(self, x):
        return everything(x)


def with_gradient(function, x):
    x = x.clone().requires_grad_()
    result = function(x)
    return result.detach(), torch.autograd.grad(result.square().sum() / 1e4, x)[0]


def assert_like_eager(function, x, eager=everything):
    assert_close(with_gradient(function, x), with_gradient(eager, x), atol=2e-3, rtol=1e-3)


@pytest.fixture(autouse=True)
def fresh_compiler(monkeypatch):
    # If pytest listens to this log, the compiler spends most of its time writing to it.
    log = logging.getLogger("torch.__trace")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "addHandler", lambda _: None)
    torch.compiler.reset()


def test_one_compiled_graph_serves_every_size():
    compiled = torch.compile(everything, fullgraph=True, dynamic=True, backend="aot_eager")
    assert_like_eager(compiled, images(2, 3, 5, 6))
    with torch.compiler.set_stance("fail_on_recompile"):
        assert_like_eager(compiled, images(4, 3, 9, 7))


def test_a_compiled_function_follows_its_arguments():
    def call(x, name, low, axis, mask):
        return gv.measure(x, name, value_range=(low, 1), channel_axis=axis, mask=mask)

    compiled = torch.compile(call, fullgraph=True, dynamic=True, backend="aot_eager")
    x = images(2, 3, 4, 3)
    for arguments in [
        ("chroma", -1.0, 1, None),
        ("chroma", -2.0, 1, None),
        ("lightness", -2.0, 3, noise(3, 4, dtype=np.float32)),
    ]:
        assert_close(compiled(x, *arguments), call(x, *arguments))


def test_a_compiled_function_follows_its_weight():
    def power(exponent):
        return lambda distance: distance**exponent

    def call(x, weight):
        return gv.measure(x, weight=weight, channel_axis=1)

    compiled = torch.compile(call, fullgraph=True, backend="aot_eager")
    for weight in (power(1.0), power(2.0), power(3.0), power(4.0), np.sqrt, np.square):
        assert_close(compiled(images(), weight), call(images(), weight))

    def numpy_power(exponent):
        return lambda distance: np.power(distance, exponent)

    torch.compiler.reset()
    compiled = torch.compile(call, backend="aot_eager")
    for weight in map(numpy_power, (1.0, 2.0, 3.0)):
        assert_close(compiled(images(), weight), call(images(), weight))


_FIRST_USE = """
import sys, gpuvivid as gv
assert "torch" not in sys.modules
import torch
def loss(x):
    return gv.measure(x, "chroma", channel_axis=1).sum() + gv.pixel_map(x, channel_axis=1).sum()
x = torch.rand(2, 3, 4, 5, requires_grad=True)
found = torch.autograd.grad(torch.compile(loss, fullgraph=True)(x), x)
torch.testing.assert_close(found, torch.autograd.grad(loss(x), x))
"""


def test_the_first_use_may_be_inside_inductor():
    subprocess.run([sys.executable, "-c", _FIRST_USE], check=True)


def test_the_metric_compiles():
    metric = Vividness("chroma")
    update = torch.compile(lambda x: metric.update(x), fullgraph=True, backend="aot_eager")
    for seed in range(3):
        update(images(seed=seed))
    expected = gv.measure(torch.cat([images(seed=s) for s in range(3)]), "chroma", channel_axis=1)
    assert_close(metric.compute(), expected.mean())


def exported(strict):
    free = torch.export.Dim.DYNAMIC
    sizes = ({0: free, 2: free, 3: free},)
    program = torch.export.export(Everything(), (images(),), dynamic_shapes=sizes, strict=strict)
    torch.export.save(program, file := io.BytesIO())
    file.seek(0)
    return torch.export.load(file).module()


def traced():
    torch.jit.save(torch.jit.trace(everything, images()), file := io.BytesIO())
    file.seek(0)
    return torch.jit.load(file)


@pytest.mark.parametrize(
    "capture",
    [
        lambda: exported(strict=False),
        lambda: exported(strict=True),
        traced,
        lambda: make_fx(everything, tracing_mode="symbolic")(images()),
    ],
    ids=["export", "strict export", "jit.trace", "make_fx"],
)
def test_a_captured_graph_serves_other_inputs_and_derivatives(capture):
    graph = capture()
    x = images(4, 3, 7, 8, seed=1)
    assert_like_eager(graph, x)
    direction = images(*x.shape, seed=2)
    assert_close(jvp(graph, (x,), (direction,)), jvp(everything, (x,), (direction,)))


def test_make_fx_records_the_backward_pass():
    graph = make_fx(lambda x: with_gradient(everything, x))(images())
    assert_close(graph(images(seed=1)), with_gradient(everything, images(seed=1)))


def test_forward_mode_agrees_with_finite_differences():
    x = images()
    direction = images(seed=1) - 0.5
    step = 1e-7 * direction.double()
    expected = (everything(x.double() + step) - everything(x.double() - step)) / 2e-7
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(everything(forward_ad.make_dual(x, direction))).tangent
    for found in (tangent, jvp(everything, (x,), (direction,))[1]):
        assert_close(found.double(), expected, atol=2e-3, rtol=1e-3)


def test_grad_and_vmap_compose():
    def loss(x):
        return everything(x).square().sum() / 1e4

    x = images()
    _, expected = with_gradient(everything, x)
    assert_close(vmap(everything, in_dims=2)(x.movedim(0, 2)), everything(x))
    assert_like_eager(vmap(everything), x)
    for function in (grad(loss), vmap(grad(loss)), grad(lambda x: vmap(loss)(x).sum())):
        assert_close(function(x), expected, atol=2e-3, rtol=1e-3)


def test_transforms_compile():
    function = vmap(grad(lambda x: gv.measure(x, "chroma", channel_axis=0)))
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    assert_close(compiled(images()), function(images()))


def test_vmap_takes_masks_grey_images_and_single_colours():
    x = images(5, 6, 3)
    masks = images(4, 5, 6)
    expected = torch.stack([gv.measure(x, mask=mask) for mask in masks])
    assert_close(vmap(lambda mask: gv.measure(x, mask=mask))(masks), expected)
    expected = gv.measure(masks[..., None], "lightness")
    assert_close(vmap(lambda grey: gv.measure(grey, "lightness"))(masks), expected)
    assert_close(
        vmap(lambda c: gv.convert(c, "srgb", "cho"))(x[0]), gv.convert(x[0], "srgb", "cho")
    )


def test_second_derivatives_agree_in_every_order():
    def chroma(x):
        return gv.measure(x, "chroma")

    x = images(1, 2, 3)
    expected = torch.autograd.functional.hessian(chroma, x.double()).float()
    assert expected.abs().max() > 1
    assert_close(torch.autograd.functional.hessian(chroma, x), expected, atol=0.01, rtol=1e-3)
    for outer in (jacfwd, jacrev):
        for inner in (jacfwd, jacrev):
            assert_close(outer(inner(chroma))(x), expected, atol=0.01, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_a_batch_of_upstream_gradients():
    def call(x):
        return gv.measure(x, "chroma", channel_axis=1)

    found = torch.autograd.functional.jacobian(call, images(), vectorize=True)
    assert_close(found, jacrev(call)(images()), atol=1e-3, rtol=1e-3)


def test_invalid_samples_are_refused_under_transforms():
    def call(x):
        return gv.measure(x, channel_axis=0)

    for function in (vmap(call), vmap(grad(call)), vmap(jacfwd(call))):
        with pytest.raises(ValueError, match="Divide by 255"):
            function(255 * images())


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("measure", torch.float32), ("pixel_map", torch.bfloat16), ("convert", torch.float32)],
)
def test_opcheck(name, dtype):
    measures = "chroma,colorfulness" if name == "measure" else "vividness"
    text = settings_text(
        measures, None, None, InputOptions(channel_axis=1), None, None, target="srgb"
    )
    x = images().to(dtype, memory_format=torch.channels_last).requires_grad_()
    mask = images(2, 1, 5, 6) if name == "measure" else None
    torch.library.opcheck(getattr(operators, name), (x, mask, text))


EDITS = {
    "vibrancy": lambda x: gv.vibrancy(x, 0.4, channel_axis=-3),
    "adjust": lambda x: gv.adjust(x, "berns_depth", 3, channel_axis=-3),
    "runge_edit": lambda x: gv.runge_edit(x, hue_shift=20, channel_axis=-3),
}


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize(
    "capture",
    [
        lambda edit: torch.jit.trace(edit, images()),
        lambda edit: make_fx(edit)(images()),
        lambda edit: make_fx(edit, tracing_mode="fake")(images()),
        lambda edit: lambda x: jvp(edit, (x,), (x,))[0],
        vmap,
    ],
    ids=["jit.trace", "make_fx", "fake", "jvp", "vmap"],
)
def test_an_edit_is_followed_or_refused(name, capture):
    edit = EDITS[name]
    x = images(seed=1)
    if name == "vibrancy":
        assert_close(capture(edit)(x), edit(x))
    else:
        with pytest.raises(TypeError, match="cannot follow this call"):
            capture(edit)(x)


def test_a_setting_cannot_be_differentiated():
    x = images(2, 2, 3)
    for call in (
        lambda amount: gv.vibrancy(x, amount).sum(),
        lambda white: gv.measure(x, value_range=(0, white)),
    ):
        with pytest.raises(TypeError, match="pass a number"):
            grad(call)(torch.tensor(1.0))


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_runs_between_compiled_graphs(name):
    compiled = torch.compile(lambda x: EDITS[name](x * 0.9) + 1, backend="aot_eager")
    for x in (images(), images(seed=1)):
        assert_close(compiled(x), EDITS[name](x * 0.9) + 1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.uint8])
def test_meta_tensors_stay_on_their_device(dtype):
    x = torch.empty(2, 3, 5, 6, dtype=dtype, device="meta", requires_grad=dtype.is_floating_point)
    result = everything(x)
    assert (result.device, result.shape) == (x.device, everything(images()).shape)
    if x.requires_grad:
        assert torch.autograd.grad(result.sum(), x)[0].is_meta
        assert gv.vibrancy(x.detach(), 0.3, channel_axis=1).is_meta


class _LikeMps(TorchDispatchMode):
    """Fails at float64, and at any value that is read back."""

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        assert "local_scalar" not in str(function)
        result = function(*arguments, **keywords or {})
        assert getattr(result, "dtype", None) != torch.float64
        return result


@pytest.mark.parametrize("options", [{}, {"transfer": "hlg"}, {"weight": np.sqrt}])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_the_formulas_need_no_float64_and_read_nothing_back(dtype, options):
    from gpuvivid.arrays.tensors import call_settings, formulas

    array = noise(2, 5, 6, 3, dtype=dtype)
    keywords = InputOptions(transfer=options.get("transfer"))
    text = settings_text("all", options.get("weight"), None, keywords, None, None)
    with _LikeMps():
        found = formulas.means(torch.tensor(array), None, call_settings.decode(text))
    expected = np.stack(list(gv.measure(array, "all", **options).values()))
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=1e-4)
