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
from typing import NamedTuple

import cv2
import numpy as np
from spoiling import SPOILERS, WAYS, compressed, exposed, framed, saturated

from gpuvivid.engine.choice import get_backend
from gpuvivid.files.flags import (
    RULED_OUT,
    RULES_PATH,
    features_of,
    grayscale_log_odds,
    sample_statistics,
)
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.opening import open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import LocalFile, StreamFile
from gpuvivid.views.thumbnails import render


class Rule(NamedTuple):
    """A flag's features, with spaces between, and the rates that its threshold aims for."""

    features: str
    max_false_positives: float
    min_recall: float


RULES = {
    "single_tint": Rule(
        features="log_chroma_beside_luma log_usual_chroma_beside_luma log_chroma "
        "log_hue_beside_luma log_usual_hue_beside_luma luma_steps",
        max_false_positives=0.02,
        min_recall=0.97,
    ),
    "washed_out": Rule(
        features="log_floor floor shadows top_luma", max_false_positives=0.01, min_recall=0.95
    ),
    "oversaturated": Rule(
        features="hues_at_rim vivid_at_floor shadow_at_rim clipped_color strong_hues log_chroma "
        "color_edges log_chroma_steps_on_flats luma_steps",
        max_false_positives=0.02,
        min_recall=0.6,
    ),
    "dark": Rule(features="log_highlights", max_false_positives=0.015, min_recall=0.97),
    "overexposed": Rule(
        features="white_with_clipped_color white two_clipped luma_steps floor shadows log_chroma",
        max_false_positives=0.015,
        min_recall=0.85,
    ),
}
FOLDS = 5


def examples_of(number: int, path: Path) -> list[dict]:
    """Return the features and labels of a file's pictures, and of edited copies of them.

    `spoilt` names the flag that an example should get, and `use` is original, fit or test.
    """
    cv2.setNumThreads(1)
    random = np.random.default_rng(number)
    backend = get_backend("native", 1)
    examples = []

    def add_picture(picture, use, spoilt="", way=0, is_framed=False):
        if stats := sample_statistics(picture, backend):
            labels = {"file": number, "spoilt": spoilt, "use": use, "way": way, "framed": is_framed}
            examples.append({**features_of(stats), **labels, "grey": grayscale_log_odds(stats) > 0})

    def add_compressed(image, use, spoilt="", way=0, is_framed=False):
        if is_framed:
            image = framed(image.clip(0, 1), random)
        (frame,) = open_media(StreamFile(io.BytesIO(compressed(image, random)))).frames(Sampling())
        add_picture(frame.picture, use, spoilt, way, is_framed)

    with closing(open_media(LocalFile(str(path)))) as reader:
        for frame in reader.frames(Sampling(frames=2)):
            add_picture(frame.picture, "original")
            image = np.asarray(render(frame, 500, backend), np.float32) / 255
            add_compressed(image, "test")
            add_compressed(image, "test", is_framed=True)
            # Small changes of framing, saturation and exposure, which must not be flagged.
            for is_framed in (False, False, False, False, True, True):
                top, left = (int(side * random.uniform(0, 0.2)) for side in image.shape[:2])
                varied = saturated(image[top:, left:], random.uniform(0.85, 1.1), 0, random)
                varied = exposed(varied, random.uniform(-0.3, 0.2), 0, random)
                add_compressed(varied, "fit", is_framed=is_framed)
            for flag, (spoil, *strengths) in SPOILERS.items():
                for way in range(WAYS):
                    for use, span in zip(("fit", "test"), strengths):
                        spoilt = spoil(image, random.uniform(*span), way, random)
                        add_compressed(spoilt, use, flag, way, is_framed=random.random() < 0.2)
    return examples


def logistic_regression(inputs: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit coefficients by Newton's method, with a light ridge. The last input is the constant."""
    center = inputs.mean(0)
    scale = inputs.std(0)
    center[-1] = 0
    scale[-1] = 1
    x = (inputs - center) / scale
    beta = np.zeros(inputs.shape[1])
    for _ in range(20):
        p = 1 / (1 + np.exp(-np.clip(x @ beta, -30, 30)))
        hessian = (x * (weights * p * (1 - p))[:, None]).T @ x + np.eye(len(beta))
        beta += np.linalg.solve(hessian, x.T @ (weights * (labels - p)) - beta)
    beta /= scale
    beta[-1] -= beta @ center
    return beta


def is_ruled_out(flag: str, table: dict) -> np.ndarray:
    """Return which examples cannot get the flag: a grey picture has no tint."""
    return table["grey"] if flag == "single_tint" else np.zeros_like(table["grey"])


def log_odds_of(flag: str, inputs: np.ndarray, beta: np.ndarray, table: dict) -> np.ndarray:
    return np.where(is_ruled_out(flag, table), RULED_OUT, inputs @ beta)


def fit(flag: str, inputs: np.ndarray, table: dict, rows: np.ndarray) -> np.ndarray:
    """Return a flag's coefficients, fitted on the examples where `rows` is true.

    The threshold lies midway between those that would just meet each of the rule's two rates.
    """
    rule = RULES[flag]
    is_spoilt = table["spoilt"] == flag
    is_clean = table["spoilt"] == ""
    weights = np.select([is_spoilt, is_clean], [1.0, 4.0], default=0.02)
    weights[~rows | (table["use"] == "test") | is_ruled_out(flag, table)] = 0
    beta = logistic_regression(inputs, is_spoilt, weights)
    # Spoiling leaves some pictures looking ordinary. They would pull the line towards themselves.
    weights[is_spoilt & (inputs @ beta < -2)] = 0
    beta = logistic_regression(inputs, is_spoilt, weights)
    log_odds = log_odds_of(flag, inputs, beta, table)
    clean = log_odds[rows & is_clean & (table["use"] != "fit") & ~table["framed"]]
    spoilt = log_odds[rows & is_spoilt & (table["use"] == "test") & (log_odds > RULED_OUT)]
    for_false_positives = np.quantile(clean, 1 - rule.max_false_positives)
    for_recall = np.quantile(spoilt, 1 - rule.min_recall)
    lowest_allowed = np.quantile(clean, 1 - 0.65 * rule.max_false_positives)
    beta[-1] -= max((for_false_positives + for_recall) / 2, lowest_allowed)
    return beta


def print_rates(flag: str, inputs: np.ndarray, table: dict) -> None:
    """Print a flag's cross-validated rates as a row of a Markdown table."""
    is_flagged = np.zeros(len(inputs), bool)
    for fold in range(FOLDS):
        held_out = table["file"] % FOLDS == fold
        beta = fit(flag, inputs, table, ~held_out)
        is_flagged |= held_out & (log_odds_of(flag, inputs, beta, table) >= 0)
    is_test = table["use"] == "test"
    untouched = table["use"] == "original"
    with_border = is_test & table["framed"] & (table["spoilt"] == "")
    spoilt = is_test & (table["spoilt"] == flag)
    rates = [f"{is_flagged[group].mean():.1%} |" for group in (untouched, with_border, spoilt)]
    by_way = [f"{is_flagged[spoilt & (table['way'] == way)].mean():.0%}" for way in range(WAYS)]
    print(f"| `{flag}` |", *rates, ", ".join(by_way), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the package's rules")
    args = parser.parse_args()
    paths = [
        path
        for folder in args.folders
        for path in sorted(folder.rglob("*"))
        if path.suffix[1:].lower() in MEDIA_EXTENSIONS
    ]
    with Pool() as pool:
        by_file = pool.starmap(examples_of, enumerate(paths), chunksize=4)
    examples = [example for of_file in by_file for example in of_file]
    table = {name: np.array([example[name] for example in examples]) for name in examples[0]}
    print("| Flag | Untouched flagged | With bars or a ground | Spoilt found | In each way |")
    coefficients = {}
    for flag, rule in RULES.items():
        names = [*rule.features.split(), "constant"]
        inputs = np.stack([table[name] for name in names], axis=1)
        print_rates(flag, inputs, table)
        beta = fit(flag, inputs, table, rows=np.ones(len(examples), bool))
        coefficients[flag] = dict(zip(names, beta.round(3).tolist()))
    if args.write:
        RULES_PATH.write_text(json.dumps(coefficients, indent=2) + "\n")


if __name__ == "__main__":
    main()
