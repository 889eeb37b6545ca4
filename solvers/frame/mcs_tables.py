"""Spectral efficiency in bit/s/Hz by MCS index: 3GPP TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2."""

import numpy as np

from solvers.arrays import FloatArray

# Modulation order: target code rates × 1024. The standard prints their product to four decimals, halves rounded up.
_CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "qam64": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "qam256": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}

MCS_TABLES: dict[str, FloatArray] = {
    name: np.floor(np.array([order * rate for order, rates in table.items() for rate in rates]) / 1024 * 1e4 + 0.5)
    / 1e4
    for name, table in _CODE_RATES.items()
}
