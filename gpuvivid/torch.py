"""For PyTorch. It needs the `torch` extra."""

from gpuvivid.integrations.metric import Vividness

__all__ = ["Vividness"]
