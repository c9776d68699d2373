"""The thresholds that several parts of the verdict share. All are ratios, so no choice of units affects them."""

# Multiples of the noise in f, or of its rounding.

# A change of f is real if it is this many times the noise. The noise is estimated only to a factor of about 3.
SIGNIFICANT = 10.0
# A change this many times its uncertainty has two digits, enough to compare it with a prediction.
TWO_DIGITS = 100
# A second difference loses one more digit to cancellation.
THREE_DIGITS = 1e3

# Distances, in units of each variable's scale.

# A few units in the last place: two points this close are the same.
X_ROUNDING = 1e-15
# The shortest probe. It leaves ten digits of the move, and curvature hardly shows over it.
SHORT_STEP = 1e-6
# x is at a point if it is this close to it.
X_TOLERANCE = 1e-5
# Within this, a smooth f is quadratic to about three digits.
NEARBY = 1e-3
# Beyond this, a probe no longer tells of the point's own derivatives.
LOCAL = 1e-2
# A move this long changes the leading digits of x.
FAR = 0.1
# Probes end here, unless f has ignored a variable so far.
FARTHEST = 10.0
# Then they go on to this distance, for a start of 0 or 1 says nothing of its scale.
LARGEST_SCALE = 1e40
# A variable that has grown or shrunk by this factor since the start may be running off.
RUN_OFF = 100.0

# Shares of |f|, or of the total decrease since the start.

# A gain this large would show in a result read to four digits.
VISIBLE_GAIN = 1e-4
# The most that may be left to gain at a minimum.
F_TOLERANCE = 1e-6
# Below this share of |f|, a change may be the rounding of a long computation.
F_RESOLUTION = 1e-11
# The same where f is near 0, as a share of the total decrease, which shows how large the terms of f were.
DECREASE_RESOLUTION = 1e-14

# Models.

# The relative error of a curvature that comes from values of f, or from secants.
MODEL_ERROR = 0.02
# A curvature below this share of the largest is lost in it, even along a direction that is right to 12 digits.
LOST_CURVATURE = 1e-24
# A prediction or an estimate of error may be off by this factor, and still count as right.
MARGIN = 3
# The minimum of x^p is p - 1 Newton steps off, so this many pass that of a high power.
OVERSHOOT = 25.0
# Random weights of a generic direction. None is near 0, so that every component takes part.
GENERIC_WEIGHTS = (0.5, 1.5)
