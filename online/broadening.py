"""One common factor on the width law, for a spectrum whose peaks have all broadened alike.

A spectrum of close doublets strains the law in the same way, so the factor has to fit better than the
doublets do.
"""

import numpy as np

from online.kernels.layout import Floats
from online.kernels.summary import census, common_factor
from online.response import Response
from online.stages import Fitted, better, fit


def fit_from_nothing(counts: Floats, response: Response) -> Fitted:
    """Where most strong peaks turn out to be doublets, the weak ones get the benefit of the doubt."""
    fitted = _with_broadening(counts, response)
    if census(fitted.components)[1] < 0.7:
        return fitted
    return fit(counts, fitted.response.expecting_doublets(), fitted.components)


def _with_broadening(counts: Floats, response: Response) -> Fitted:
    plain = trial = fit(counts, response)
    for attempt in range(5):
        factor, unc = common_factor(trial.strains)
        if abs(factor) < (0.005 + 2.5 * unc if attempt == 0 else 0.003 + unc):
            break
        # The further from the law, the less its course along the spectrum can be trusted.
        total = float(np.clip(trial.response.broadening + factor, -1.0, 1.2))
        trial = fit(counts, response.broadened(total, float(np.hypot(unc, 0.1 * total))))
    # A large factor is rarer than a small one.
    cost = 2 + min(8 * abs(trial.response.broadening), 2.5)
    return trial if trial is not plain and better(plain, trial) > cost else plain
