"""The poster's figures.

A timing is (f, g): the months from phase II's last entry to look 1, and from phase III's first
month to look 2.
"""

COLUMNS = {
    "stop at look 1": "stop_look_1",
    "stop at look 2": "stop_look_2",
    "finish": "stop_look_3",
    "months": "duration",
}
BOUNDARIES = 0.15, 0.45

TABLE = {
    "positive": {
        (3, -1): (0.203, 0.237, 0.560, 26.99),
        (3, 5): (0.206, 0.243, 0.551, 30.94),
        (3, 7): (0.210, 0.230, 0.560, 31.63),
        (6, -1): (0.140, 0.222, 0.638, 32.58),
        (6, 5): (0.148, 0.254, 0.598, 35.73),
        (6, 7): (0.141, 0.244, 0.615, 36.86),
        (9, -1): (0.111, 0.227, 0.662, 36.42),
        (9, 5): (0.114, 0.259, 0.627, 39.88),
        (9, 7): (0.119, 0.251, 0.630, 40.48),
    },
    "negative": {
        (3, -1): (0.293, 0.345, 0.362, 19.60),
        (3, 5): (0.299, 0.407, 0.294, 21.93),
        (3, 7): (0.296, 0.438, 0.266, 22.09),
        (6, -1): (0.284, 0.344, 0.372, 22.91),
        (6, 5): (0.298, 0.394, 0.308, 25.24),
        (6, 7): (0.300, 0.428, 0.272, 25.14),
        (9, -1): (0.297, 0.350, 0.353, 25.34),
        (9, 5): (0.288, 0.400, 0.312, 28.33),
        (9, 7): (0.301, 0.429, 0.270, 28.06),
    },
}

# It does not say how many programs it ran. Each stop at look 1 is in the table three times, and
# those differ about as much as this many would.
PROGRAMS = 5000
