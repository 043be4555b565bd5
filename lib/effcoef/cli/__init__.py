"""The effcoef command."""
