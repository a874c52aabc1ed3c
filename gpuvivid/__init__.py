"""Measure and change how vivid images and videos look."""

from importlib import import_module
from typing import TYPE_CHECKING

from gpuvivid import display as _display
from gpuvivid.version import __version__ as __version__

if TYPE_CHECKING:
    from gpuvivid.arrays.characterization import Characterization as Characterization
    from gpuvivid.arrays.characterization import characterize as characterize
    from gpuvivid.arrays.circular import circular_mean as circular_mean
    from gpuvivid.arrays.circular import circular_median as circular_median
    from gpuvivid.arrays.circular import circular_range as circular_range
    from gpuvivid.arrays.conversion import convert as convert
    from gpuvivid.arrays.editing import adjust as adjust
    from gpuvivid.arrays.editing import runge_edit as runge_edit
    from gpuvivid.arrays.editing import vibrancy as vibrancy
    from gpuvivid.arrays.histograms import histogram as histogram
    from gpuvivid.arrays.maps import pixel_map as pixel_map
    from gpuvivid.arrays.matching import Match as Match
    from gpuvivid.arrays.matching import match_vividness as match_vividness
    from gpuvivid.arrays.measuring import measure as measure
    from gpuvivid.arrays.planes import Planes as Planes
    from gpuvivid.arrays.results import Score as Score
    from gpuvivid.arrays.scoring import score as score
    from gpuvivid.arrays.scoring import score_batch as score_batch
    from gpuvivid.color.viewing import Viewing as Viewing
    from gpuvivid.dataset.merging import merge_results as merge_results
    from gpuvivid.dataset.results.results_file import read_results as read_results
    from gpuvivid.dataset.score_dataset import score_dataset as score_dataset
    from gpuvivid.errors import BackendError as BackendError
    from gpuvivid.errors import GpuvividWarning as GpuvividWarning
    from gpuvivid.errors import MediaError as MediaError
    from gpuvivid.files.file_result import FileScore as FileScore
    from gpuvivid.files.score_file import score_file as score_file
    from gpuvivid.measures.table import MEASURES as MEASURES
    from gpuvivid.ratings.agreement import f_ratio as f_ratio
    from gpuvivid.ratings.agreement import fit_model as fit_model
    from gpuvivid.ratings.agreement import pearson_r as pearson_r
    from gpuvivid.ratings.agreement import stress as stress
    from gpuvivid.views.plots import plot_characterization as plot_characterization
    from gpuvivid.views.plots import plot_histogram as plot_histogram
    from gpuvivid.views.plots import plot_map as plot_map
    from gpuvivid.views.plots import plot_timeline as plot_timeline

# A name's module loads when the name is first used, which keeps the import light.
_NAMES_BY_MODULE = {
    "arrays.characterization": "Characterization characterize",
    "arrays.circular": "circular_mean circular_median circular_range",
    "color.viewing": "Viewing",
    "arrays.conversion": "convert",
    "dataset.results.results_file": "read_results",
    "dataset.merging": "merge_results",
    "dataset.score_dataset": "score_dataset",
    "arrays.editing": "adjust runge_edit vibrancy",
    "errors": "BackendError GpuvividWarning MediaError",
    "ratings.agreement": "f_ratio fit_model pearson_r stress",
    "arrays.planes": "Planes",
    "arrays.matching": "Match match_vividness",
    "files.file_result": "FileScore",
    "files.score_file": "score_file",
    "views.plots": "plot_characterization plot_histogram plot_map plot_timeline",
    "arrays.results": "Score",
    "arrays.measuring": "measure",
    "measures.table": "MEASURES",
    "arrays.histograms": "histogram",
    "arrays.maps": "pixel_map",
    "arrays.scoring": "score score_batch",
}
_MODULE_BY_NAME = {
    name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()
}

_display.renderers.append(lambda result: import_module("gpuvivid.views.notebook").html_of(result))

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_BY_NAME)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_BY_NAME:
            raise AttributeError(f"module 'gpuvivid' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"gpuvivid.{_MODULE_BY_NAME[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
