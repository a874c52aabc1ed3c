"""Measure and change how vivid images and videos look."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gpuvivid.characterization import Characterization as Characterization
    from gpuvivid.characterization import characterize as characterize
    from gpuvivid.circular import circular_mean as circular_mean
    from gpuvivid.circular import circular_median as circular_median
    from gpuvivid.circular import circular_range as circular_range
    from gpuvivid.color.viewing import Viewing as Viewing
    from gpuvivid.conversion import convert as convert
    from gpuvivid.dataset.results import read_results as read_results
    from gpuvivid.dataset.run import score_dataset as score_dataset
    from gpuvivid.editing import adjust as adjust
    from gpuvivid.editing import runge_edit as runge_edit
    from gpuvivid.editing import vibrancy as vibrancy
    from gpuvivid.errors import BackendError as BackendError
    from gpuvivid.errors import GpuvividWarning as GpuvividWarning
    from gpuvivid.errors import MediaError as MediaError
    from gpuvivid.evaluation import f_ratio as f_ratio
    from gpuvivid.evaluation import fit_model as fit_model
    from gpuvivid.evaluation import pearson_r as pearson_r
    from gpuvivid.evaluation import stress as stress
    from gpuvivid.inputs import Planes as Planes
    from gpuvivid.matching import Match as Match
    from gpuvivid.matching import match_vividness as match_vividness
    from gpuvivid.media.file_scoring import FileScore as FileScore
    from gpuvivid.media.file_scoring import score_file as score_file
    from gpuvivid.plot import plot_characterization as plot_characterization
    from gpuvivid.plot import plot_histogram as plot_histogram
    from gpuvivid.plot import plot_map as plot_map
    from gpuvivid.plot import plot_timeline as plot_timeline
    from gpuvivid.scores import Score as Score
    from gpuvivid.scoring import pixel_map as pixel_map
    from gpuvivid.scoring import score as score
    from gpuvivid.scoring import score_batch as score_batch

# A name's module loads when the name is first used, which keeps the import light.
_MODULES = {
    "characterization": "Characterization characterize",
    "circular": "circular_mean circular_median circular_range",
    "color.viewing": "Viewing",
    "conversion": "convert",
    "dataset.results": "read_results",
    "dataset.run": "score_dataset",
    "editing": "adjust runge_edit vibrancy",
    "errors": "BackendError GpuvividWarning MediaError",
    "evaluation": "f_ratio fit_model pearson_r stress",
    "inputs": "Planes",
    "matching": "Match match_vividness",
    "media.file_scoring": "FileScore score_file",
    "plot": "plot_characterization plot_histogram plot_map plot_timeline",
    "scores": "Score",
    "scoring": "pixel_map score score_batch",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'gpuvivid' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"gpuvivid.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
