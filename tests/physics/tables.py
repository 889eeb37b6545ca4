"""For each MCS index: the modulation order, the code rate × 1024, and the SINR in dB for 1% block errors.

Orders and rates are those of 3GPP TS 38.214, tables 5.1.3.1-1 and -2. The SINR was simulated with Sionna's NR LDPC
code, for 2,000 bits and an ideal receiver. No block may arrive under it, and most need more.
"""

from typing import NamedTuple


class Mcs(NamedTuple):
    order: int
    rate_x1024: float
    sinr_db: float

    @property
    def efficiency(self):
        return self.order * self.rate_x1024 / 1024


# fmt: off
_ROWS = {
    "qam64": [
        (2, 120, -5.82), (2, 157, -4.59), (2, 193, -3.75), (2, 251, -2.47), (2, 308, -1.42), (2, 379, -0.29),
        (2, 449, 0.68), (2, 526, 1.63), (2, 602, 2.58), (2, 679, 3.47), (4, 340, 3.82), (4, 378, 4.51),
        (4, 434, 5.41), (4, 490, 6.36), (4, 553, 7.34), (4, 616, 8.3), (4, 658, 8.98), (6, 438, 9.47),
        (6, 466, 10.1), (6, 517, 11.05), (6, 567, 12.05), (6, 616, 12.97), (6, 666, 13.99), (6, 719, 14.89),
        (6, 772, 15.9), (6, 822, 16.86), (6, 873, 17.91), (6, 910, 18.81), (6, 948, 19.85),
    ],
    "qam256": [
        (2, 120, -5.82), (2, 193, -3.75), (2, 308, -1.42), (2, 449, 0.68), (2, 602, 2.58), (4, 378, 4.51),
        (4, 434, 5.41), (4, 490, 6.36), (4, 553, 7.34), (4, 616, 8.3), (4, 658, 8.98), (6, 466, 10.1),
        (6, 517, 11.05), (6, 567, 12.05), (6, 616, 12.97), (6, 666, 13.99), (6, 719, 14.89), (6, 772, 15.9),
        (6, 822, 16.86), (6, 873, 17.91), (8, 682.5, 18.95), (8, 711, 19.46), (8, 754, 20.46), (8, 797, 21.57),
        (8, 841, 22.55), (8, 885, 23.58), (8, 916.5, 24.46), (8, 948, 25.5),
    ],
}
# fmt: on
TABLES = {name: [Mcs(*row) for row in rows] for name, rows in _ROWS.items()}
