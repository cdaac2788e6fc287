"""How near the energy on gradients from noisy heights is to that on the true gradients."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ground import REAL_TRACKS, energy_errors
from measuring import heading, row


def heights():
    if "RAILAX_DATA" not in os.environ:
        print("\nRAILAX_DATA is not set, so the table for noisy heights is left out.")
        return
    heading("Gradients from heights", "Track", "Mean error", "Root mean square", "Draws within 3%")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name in REAL_TRACKS:
            found = energy_errors(Path(os.environ["RAILAX_DATA"]), Path(folder), name, range(40))
            errors = np.array(list(found))
            typical, within = np.sqrt(np.mean(errors**2)), np.sum(np.abs(errors) < 0.03)
            row(name, f"{errors.mean():+.1%}", f"{typical:.1%}", f"{within} of {len(errors)}")
