"""Results of RSiena 1.4.8 on its s50 data, by the unconditional method of moments."""

# For each parameter: the estimate, its standard error and the target statistic.
RSIENA = {
    "W ~ reciprocity + transitive_triplets + three_cycles": [
        (6.469, 1.024, 115),
        (5.261, 0.863, 106),
        (-2.655, 0.116, 238),
        (2.449, 0.217, 160),
        (0.653, 0.136, 225),
        (-0.103, 0.279, 72),
    ],
    "W ~ reciprocity + transitive_triplets + similarity(alcohol); "
    "alcohol ~ quadratic + average_similarity": [
        (6.567, 1.088, 115),
        (5.142, 0.916, 106),
        (-2.751, 0.139, 238),
        (2.374, 0.202, 160),
        (0.614, 0.081, 225),
        (1.402, 0.564, 21.995714),
        (1.34, 0.341, 27),
        (1.806, 0.489, 33),
        (0.365, 0.171, 11.666667),
        (-0.075, 0.108, 121.071111),
        (3.901, 2.059, 9.852772),
    ],
}
