"""Electrodes on the boundary: the point, gap and complete electrode models."""
