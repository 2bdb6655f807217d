"""Price and PV files, read as their publishers give them."""

from optimizer.readers.load import read, read_bytes
from optimizer.readers.options import ReadOptions
from optimizer.readers.pv import fit_pv
from optimizer.readers.series import Series

__all__ = ["ReadOptions", "Series", "fit_pv", "read", "read_bytes"]
