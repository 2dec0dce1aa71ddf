"""Scenario samplers for any sequence of independent distributions. Usable with no case and no solver."""

from lotwise.sampling.paths import SAMPLERS, clip_and_rescale, cumulative_fit, sample_paths

__all__ = ["SAMPLERS", "clip_and_rescale", "cumulative_fit", "sample_paths"]
