"""The factors between SI units and those in which a railway gives its figures."""

KMH = 3.6  # km/h in one m/s
JOULES_PER_KWH = 3.6e6
WATTS_PER_KW = 1e3
# The metres in each unit of length.
LENGTHS = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048, "yd": 0.9144, "ch": 20.1168}
