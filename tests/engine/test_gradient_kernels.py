"""The fused gradient kernels, against central differences of the float64 NumPy steps."""

import numpy as np
import pytest
import torch

from gpuvivid.color.constants import constants_for, tabulate_weight
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.primaries import BT2020, PRIMARIES
from gpuvivid.color.routes import to_signal
from gpuvivid.color.step import run_step
from gpuvivid.color.transfer import HLG, LINEAR, TRANSFERS
from gpuvivid.engine.backend import Upstream
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.native import ENGINES, NativeBackend
from gpuvivid.engine.picture import Picture, packed_layout, to_host
from gpuvivid.engine.program import accumulated_parts, measure_chain
from gpuvivid.engine.tracked import Steps
from gpuvivid.measures.table import MEASURES

VALUES = [part for name in MEASURES for part in accumulated_parts(name)]
SRGB = Encoding(dtype="f4", depth=0)
ENCODINGS = {
    "srgb": SRGB,
    "linear": SRGB._replace(transfer=LINEAR),
    "pq": SRGB._replace(transfer=TRANSFERS["pq"], primaries=BT2020),
    "hlg": SRGB._replace(transfer=HLG, primaries=BT2020),
    "p3": SRGB._replace(primaries=PRIMARIES["display_p3"]),
    "ycbcr": SRGB._replace(model="ycbcr", range="limited"),
    "hsv": SRGB._replace(model="hsv"),
    "hsl": SRGB._replace(model="hsl"),
    "signed": SRGB._replace(value_range=(-1.0, 1.0)),
}
CORNERS = [(r, g, b) for r in (0, 1) for g in (0, 1) for b in (0, 1)]
GREYS = [(x, x, x) for x in (0.01, 0.2, 0.5, 0.73)]
EXTREMES = (np.nan, np.inf, -np.inf, 3e38, -3e38, 1e7, -1e7, 1.5, -0.5, 1e-20, 1e-40, 0, 0.5, 1)


@pytest.fixture(params=[*ENGINES, "cuda"])
def engine(request):
    return get_backend("cuda") if request.param == "cuda" else NativeBackend(2, request.param)


def values_for(engine, encoding):
    """Return the names to try. Each CUDA kernel takes seconds to compile, so it gets fewer."""
    if engine.name != "cuda":
        return VALUES
    return {"linear": ["li_vividness"], "pq": ["hsl_saturation"]}.get(encoding, ["chroma"])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).uniform(0.02, 0.98, shape).astype(np.float32)


def run_kernel(engine, picture, chain, constants, upstream=None, start=None, **options):
    """Return the kernel's gradient for a host picture, as an array like the picture's own."""
    xp = engine.xp
    (images,) = picture.arrays
    if upstream is None:
        upstream = Upstream(per_image=np.ones(len(images), np.float32))
    upstream = Upstream._make(None if part is None else xp.asarray(part) for part in upstream)
    gradient = xp.array(np.full(images.shape, np.nan, np.float32) if start is None else start)
    outputs = [picture._replace(arrays=(gradient,)).channel(c) for c in range(3)]
    engine.gradient(engine.adopt(picture), chain, constants, outputs, upstream, **options)
    return to_host(gradient)


def slopes(engine, colors, name, encoding=SRGB, weight=b"", **options):
    """Return the kernel's slopes for a list of colours."""
    images = np.asarray(colors, encoding.dtype)[None, None]
    picture = Picture((images,), packed_layout(3), encoding)
    chain = measure_chain(name, encoding, bool(weight))
    constants = constants_for(encoding, weight=weight)
    return run_kernel(engine, picture, chain, constants, **options)[0, 0]


def run_in_float64(colors, chain, encoding):
    value = tuple(np.moveaxis(np.asarray(colors, np.float64), -1, 0))
    for step in chain:
        value = run_step(step, value, constants_for(encoding))
    assert np.asarray(value).dtype == np.float64
    return value


def reference_values(colors, name, encoding=SRGB):
    return run_in_float64(colors, measure_chain(name, encoding), encoding)


def is_at_srgb_join(colors, encoding):
    """Return which colours lie where the sRGB curve's slope jumps, which its table smooths over."""
    signal = np.array(run_in_float64(colors, to_signal(encoding), encoding))
    return (np.abs(signal - 0.04045) < 1.5 / 4096).any(0)


def differences(colors, name, encoding=SRGB, step=1e-7):
    """Return central differences by each sample."""
    rises = [
        reference_values(colors + offset, name, encoding)
        - reference_values(colors - offset, name, encoding)
        for offset in step * np.eye(3)
    ]
    return np.stack(rises, -1) / (2 * step)


def assert_close(found, expected, name, tolerance=0.01):
    """Compare each pixel's slopes, relative to their own size and to the typical pixel's.

    The tolerance is that of the kernels' curves, which are tables or polynomials.
    """
    sizes = np.abs(expected).max(-1, keepdims=True)
    errors = np.abs(found - expected) / (sizes + 0.1 * sizes.mean())
    assert errors.max() < tolerance, name


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_slopes_are_those_of_the_numpy_steps(engine, encoding):
    colors = noise(301, 3)
    if encoding == "linear":
        colors = 3 * colors - 0.2
    else:
        colors = colors[~is_at_srgb_join(colors, ENCODINGS[encoding])]
    for name in values_for(engine, encoding):
        expected = differences(colors, name, ENCODINGS[encoding])
        assert_close(slopes(engine, colors, name, ENCODINGS[encoding]), expected, name)


def test_every_measure_on_cuda():
    """One kernel holds them all, a block for each, since it compiles far sooner than 36 do."""
    import cupy

    from gpuvivid.engine.cuda import codegen, job

    chains = [measure_chain(name, SRGB) for name in VALUES]
    cases = []
    for number, chain in enumerate(chains):
        calls = "".join(f"c = run_step<{step}>(c, k, 0.0f); " for step in chain)
        cases.append(f"if (which == {number}) {{ {calls} }}")
    body = "\n".join(cases)
    source = codegen.in_namespace(
        codegen.header("cuda/differentiate.h"),
        f"GV_INLINE Dual run(int which, Vec3 c, const Constants& k) {{ {body} return c.x; }}",
    )
    source += """extern "C" __global__ void every(const gv::Constants k, float* samples) {
        float* x = samples + 3 * (blockIdx.x * blockDim.x + threadIdx.x);
        const gv::Dual v = gv::run(blockIdx.x, gv::as_variables({x[0], x[1], x[2]}), k);
        x[0] = v.slope.x, x[1] = v.slope.y, x[2] = v.slope.z;
    }"""
    colors = noise(64, 3)
    found = cupy.asarray(np.tile(colors, (len(VALUES), 1, 1)))
    packed, _tables = job.device_constants(0, constants_for(SRGB), ("signal_to_light",))
    kernel = cupy.RawKernel(source, "every", codegen.OPTIONS)
    kernel((len(VALUES),), (len(colors),), (job.by_value(packed), found))
    for name, gradient in zip(VALUES, found.get()):
        assert_close(gradient, differences(colors, name), name)


def test_a_weight_multiplies_the_slope_by_its_own(engine):
    colors = noise(301, 3)
    weight = tabulate_weight(lambda distance: 1.5 * distance**2)  # the square of vividness
    outer = 2 * reference_values(colors, "vividness")[:, None]
    found = slopes(engine, colors, "vividness", weight=weight)
    assert_close(found, outer * differences(colors, "vividness"), "vividness")


def test_half_floats(engine):
    colors = noise(301, 3).astype(np.float16)
    found = slopes(engine, colors, "vividness", SRGB._replace(dtype="f2"))
    assert_close(found, differences(colors, "vividness"), "vividness", 1e-4)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_slopes_are_finite_for_any_samples(engine, encoding):
    colors = np.stack(np.meshgrid(EXTREMES, EXTREMES, EXTREMES), -1).reshape(-1, 3)
    is_invalid = ~(np.abs(colors) <= 1e7)
    for name in values_for(engine, encoding):
        for straight_through in (False, True):
            found = slopes(
                engine, colors, name, ENCODINGS[encoding], straight_through=straight_through
            )
            assert np.isfinite(found).all(), name
            assert not found[is_invalid].any(), name


def test_kinks_get_the_slopes_that_autograd_gives(engine):
    colors = np.array([*CORNERS, *GREYS, (0.7, 0.7, 0.2), (0.7, 0.2, 0.2)], np.float32)
    for name in values_for(engine, "srgb"):
        tensor = torch.tensor(colors, dtype=torch.float64, requires_grad=True)
        (value,) = Steps(tensor.unbind(-1), constants_for(SRGB))(measure_chain(name, SRGB))
        (expected,) = torch.autograd.grad(value.sum(), tensor)
        assert_close(slopes(engine, colors, name), expected.numpy(), name)


@pytest.mark.parametrize("name", ["vividness", "chroma", "luv_saturation"])
def test_grey_has_no_slope(engine, name):
    assert not slopes(engine, np.linspace((0, 0, 0), (1, 1, 1), 4001), name).any()


@pytest.mark.parametrize("encoding", ["srgb", "signed"])
def test_a_clipped_sample_has_a_slope_only_when_straight_through(engine, encoding):
    clipping = ENCODINGS[encoding]._replace(clips=True)
    colors = 4 * noise(301, 3) - 2
    clipped = colors.clip(*clipping.value_range)
    at_limit = slopes(engine, clipped, "chroma", clipping)
    assert at_limit[colors != clipped].any()
    found = slopes(engine, colors, "chroma", clipping)
    assert np.array_equal(found, np.where(colors == clipped, at_limit, 0))
    found = slopes(engine, colors, "chroma", clipping, straight_through=True)
    assert np.array_equal(found, at_limit)


def test_straight_through_passes_the_clip_after_the_ycbcr_matrix(engine):
    too_red = [(0.9, 0.5, 0.9)]
    blocked = slopes(engine, too_red, "chroma", ENCODINGS["ycbcr"])
    passed = slopes(engine, too_red, "chroma", ENCODINGS["ycbcr"], straight_through=True)
    assert passed[0, 2] > blocked[0, 2] + 1  # more Cr is more red
    assert passed[0, 1] == pytest.approx(blocked[0, 1])  # Cb does not reach red


@pytest.mark.parametrize("per_pixel_shape", [(2, 5, 259), (259,), (2, 1, 1), (5, 1)])
def test_upstream_masks_alpha_and_accumulation(engine, per_pixel_shape):
    images = noise(2, 5, 259, 4)
    images[:, :, ::7, 3] = 0
    mask = noise(2, 5, 259, seed=1) > 0.3
    upstream = Upstream(
        per_image=np.float32([2, 0, -3, 0])[::2],
        per_pixel=noise(*per_pixel_shape, seed=2),
        per_value=np.float32([0.5, 4]),
    )
    colors = images[..., 2::-1]
    factor = upstream.per_value[:, None, None] * reference_values(colors, "vividness")
    factor = upstream.per_pixel * (upstream.per_image[:, None, None] + factor)
    factor = np.where(mask & (images[..., 3] > 0), factor, 0)
    expected = factor[..., None] * differences(colors, "vividness")
    images[~mask, 0] = np.nan
    picture = Picture((images,), packed_layout(4, bgr=True), SRGB, mask)
    arguments = engine, picture, measure_chain("vividness", SRGB), constants_for(SRGB), upstream

    written = run_kernel(*arguments)
    np.testing.assert_allclose(written[..., 2::-1], expected, atol=1e-4)
    assert np.isnan(written[..., 3]).all()  # alpha's place is left alone
    start = noise(*images.shape, seed=3)
    added = run_kernel(*arguments, start=start, accumulate=True)
    assert np.array_equal(added, start + np.nan_to_num(written))


def test_planar_images_large_enough_for_several_threads(engine):
    images = np.moveaxis(noise(2, 3, 259, 257), 1, -1)
    picture = Picture((images,), packed_layout(3), SRGB)
    chain = measure_chain("vividness", SRGB)
    start = np.ones_like(images)
    found = run_kernel(engine, picture, chain, constants_for(SRGB), start=start, accumulate=True)
    np.testing.assert_allclose(found, 1 + differences(images, "vividness"), atol=1e-4)


def test_a_grey_picture_gets_the_sum_of_the_three_slopes(engine):
    images = noise(1, 3, 17, 1)
    picture = Picture((images,), packed_layout(1), SRGB)
    chain = measure_chain("lightness", SRGB)
    start = np.ones_like(images)
    found = run_kernel(engine, picture, chain, constants_for(SRGB), start=start, accumulate=True)
    expected = differences(images.repeat(3, -1), "lightness").sum(-1, keepdims=True)
    np.testing.assert_allclose(found, 1 + expected, rtol=5e-3)


def test_an_overflow_upstream_shows_in_the_gradient(engine):
    """Loss scaling finds its scale by looking for this."""
    upstream = Upstream(per_image=np.float32([np.inf]))
    assert not np.isfinite(slopes(engine, noise(5, 3), "chroma", upstream=upstream)).any()


def test_buffers_that_do_not_fit_are_refused(engine):
    picture = Picture((noise(2, 3, 5, 3),), packed_layout(3), SRGB)
    arguments = engine, picture, measure_chain("chroma", SRGB), constants_for(SRGB)
    with pytest.raises(ValueError, match="shape"):
        run_kernel(*arguments, start=noise(2, 3, 4, 3))
    with pytest.raises(ValueError, match="float32"):
        run_kernel(*arguments, Upstream(per_image=np.ones(2, np.float16)))
    with pytest.raises(ValueError, match="broadcast"):
        run_kernel(*arguments, Upstream(per_image=np.ones(3, np.float32)))


def test_an_edit_has_no_gradient_kernel():
    picture = Picture((noise(1, 3, 5, 3),), packed_layout(3), SRGB)
    with pytest.raises(ValueError, match="highlight_level has no gradient kernel"):
        run_kernel(NativeBackend(1), picture, ("highlight_level",), constants_for(SRGB))
