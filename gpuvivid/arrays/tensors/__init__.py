"""`measure`, `pixel_map` and `convert` as PyTorch operators. Only a tensor loads this package."""
