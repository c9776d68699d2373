"""What `SET` can change of TRUST. AUTO passes these on."""

from interopt.methods.parameters import Parameter

RADIUS = Parameter("RADIUS", 0.5, "TRUST's first radius, as a share of each variable's size or of half its range", 0)
BATCH = Parameter("BATCH", 1, "the points that TRUST proposes at a time, for workers to call side by side", 1, 100)
# A saved script gives all its measurements at the top, those that were asked for later too. This tells them apart.
PRIOR = Parameter("PRIOR", 0, "how many MEASURED values TRUST starts from, the first ones; it is set for you", 0)
