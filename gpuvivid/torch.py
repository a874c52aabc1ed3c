"""For PyTorch. It needs the `torch` extra."""

from importlib import import_module

from gpuvivid.integrations.metric import Vividness

import_module("gpuvivid.arrays.tensors.operators")  # a saved graph needs them registered

__all__ = ["Vividness"]
