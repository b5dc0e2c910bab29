"""Prices a path block with a bucket graph labeling algorithm."""

from dwdsl.pricing.labeling.pricer import LabelingPricer

__all__ = ["LabelingPricer"]
