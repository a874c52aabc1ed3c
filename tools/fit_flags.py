"""Fits the flags on folders of ordinary photos and clips, and prints their rates on unseen ones.

    python tools/fit_flags.py FOLDER... [--write]

Each picture is spoilt in several ways and strengths, and compressed again. The rates come from
five-fold cross-validation, split by file.
"""

import argparse
import io
import json
from contextlib import closing
from multiprocessing import Pool
from pathlib import Path

import cv2
import numpy as np
from spoiling import SPOILERS, WAYS, compressed, exposed, framed, saturated

from gpuvivid.engine.choice import get_backend
from gpuvivid.files.flags import RULES_PATH, features_of, greyness, look_at
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.opening import open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import LocalFile, StreamFile
from gpuvivid.views.thumbnails import render

# The features; the most untouched pictures to flag; the least spoilt ones to find.
RULES = {
    "single_tint": (
        "log_chroma_beside_luma log_usual_chroma_beside_luma log_chroma "
        "log_hue_beside_luma log_usual_hue_beside_luma luma_steps",
        0.02,
        0.97,
    ),
    "washed_out": ("log_floor floor shadows top_luma", 0.01, 0.95),
    "oversaturated": (
        "hues_at_rim vivid_at_floor shadow_at_rim clipped_color strong_hues log_chroma "
        "color_edges log_chroma_steps_on_flats luma_steps",
        0.02,
        0.6,
    ),
    "dark": ("log_highlights", 0.015, 0.97),
    "overexposed": (
        "white_with_clipped_color white two_clipped luma_steps floor shadows log_chroma",
        0.015,
        0.85,
    ),
}
FOLDS = 5


def examples_of(number: int, path: Path) -> list[dict]:
    cv2.setNumThreads(1)
    random, backend, found = np.random.default_rng(number), get_backend("native", 1), []

    def note(picture, spoilt, use, way=0, is_framed=False):
        if looks := look_at(picture, backend):
            labels = {"file": number, "spoilt": spoilt, "use": use, "way": way, "framed": is_framed}
            found.append({**features_of(looks), **labels, "grey": greyness(looks) > 0})

    def add(image, spoilt, use, way=0, is_framed=False):
        data = compressed(framed(image.clip(0, 1), random) if is_framed else image, random)
        (frame,) = open_media(StreamFile(io.BytesIO(data))).frames(Sampling())
        note(frame.picture, spoilt, use, way, is_framed)

    with closing(open_media(LocalFile(str(path)))) as reader:
        for frame in reader.frames(Sampling(2)):
            note(frame.picture, "", "original")
            image = np.asarray(render(frame, 500, backend), np.float32) / 255
            add(image, "", "test")
            add(image, "", "test", is_framed=True)
            for turn in range(6):  # what a photographer might as well have made of the scene
                top, left = (int(side * random.uniform(0, 0.2)) for side in image.shape[:2])
                varied = saturated(image[top:, left:], random.uniform(0.85, 1.1), 0, random)
                add(exposed(varied, random.uniform(-0.3, 0.2), 0, random), "", "fit", 0, turn > 3)
            for flag, (spoil, *strengths) in SPOILERS.items():
                for way in range(WAYS):
                    for use, span in zip(("fit", "test"), strengths):
                        spoilt = spoil(image, random.uniform(*span), way, random)
                        add(spoilt, flag, use, way, random.random() < 0.2)
    return found


def logistic(inputs: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Newton's method, with a light ridge. The last input is the constant."""
    centre, scale = inputs.mean(0), inputs.std(0)
    centre[-1], scale[-1] = 0, 1
    x, beta = (inputs - centre) / scale, np.zeros(inputs.shape[1])
    for _ in range(20):
        p = 1 / (1 + np.exp(-np.clip(x @ beta, -30, 30)))
        curvature = (x * (weights * p * (1 - p))[:, None]).T @ x + np.eye(len(beta))
        beta += np.linalg.solve(curvature, x.T @ (weights * (labels - p)) - beta)
    beta /= scale
    beta[-1] -= beta @ centre
    return beta


def fit(flag: str, inputs: np.ndarray, table: dict, rows: np.ndarray) -> np.ndarray:
    """The threshold lies midway between those that would just meet each of the two targets."""
    (_, most, least), is_spoilt, is_sound = (
        RULES[flag],
        table["spoilt"] == flag,
        table["spoilt"] == "",
    )
    weights = np.where(is_spoilt, 1, np.where(is_sound, 4, 0.02)) * (
        rows & (table["use"] != "test")
    )
    weights *= ~(table["grey"] & (flag == "single_tint"))
    beta = logistic(inputs, is_spoilt, weights)
    # Spoiling leaves some pictures looking ordinary. They would pull the line towards themselves.
    beta = logistic(inputs, is_spoilt, weights * ~(is_spoilt & (inputs @ beta < -2)))
    odds = odds_of(flag, inputs, beta, table)
    sound = odds[rows & is_sound & (table["use"] != "fit") & ~table["framed"]]
    spoilt = odds[rows & is_spoilt & (table["use"] == "test") & (odds > -99)]
    middle = (np.quantile(sound, 1 - most) + np.quantile(spoilt, 1 - least)) / 2
    beta[-1] -= max(middle, np.quantile(sound, 1 - 0.65 * most))
    return beta


def odds_of(flag: str, inputs: np.ndarray, beta: np.ndarray, table: dict) -> np.ndarray:
    return np.where(table["grey"] & (flag == "single_tint"), -99, inputs @ beta)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the package's rules")
    args = parser.parse_args()
    paths = [
        p
        for f in args.folders
        for p in sorted(f.rglob("*"))
        if p.suffix[1:].lower() in MEDIA_EXTENSIONS
    ]
    with Pool() as pool:
        examples = [e for found in pool.starmap(examples_of, enumerate(paths), 4) for e in found]
    table = {name: np.array([example[name] for example in examples]) for name in examples[0]}
    print("| Flag | Untouched flagged | With bars or a ground | Spoilt found | In each way |")
    rules, is_test = {}, table["use"] == "test"
    for flag, (listed, _, _) in RULES.items():
        names = [*listed.split(), "constant"]
        inputs, is_set = np.stack([table[name] for name in names], 1), np.zeros(len(examples), bool)
        for fold in range(FOLDS):
            unseen = table["file"] % FOLDS == fold
            is_set |= unseen & (
                odds_of(flag, inputs, fit(flag, inputs, table, ~unseen), table) >= 0
            )
        spoilt = is_test & (table["spoilt"] == flag)
        groups = (
            table["use"] == "original",
            is_test & table["framed"] & (table["spoilt"] == ""),
            spoilt,
        )
        ways = ", ".join(
            f"{is_set[spoilt & (table['way'] == way)].mean():.0%}" for way in range(WAYS)
        )
        print(f"| `{flag}` |", *(f"{is_set[group].mean():.1%} |" for group in groups), ways, "|")
        rules[flag] = dict(
            zip(names, fit(flag, inputs, table, np.ones_like(is_set)).round(3).tolist())
        )
    if args.write:
        RULES_PATH.write_text(json.dumps(rules, indent=2) + "\n")


if __name__ == "__main__":
    main()
