"""A stand-in for a structural program: a tubular column, from the input file to a report of five digits."""

import math
import sys
from pathlib import Path

LENGTH, MODULUS, DENSITY = 3000.0, 70_000.0, 2.7e-6

card = Path(sys.argv[1]).read_text().splitlines()[2]
radius, wall, load = (float(card[first : first + 10]) for first in (0, 10, 20))
if wall >= radius:
    sys.exit("The wall fills the tube.")
area = 2 * math.pi * radius * wall
euler_load = math.pi**2 * MODULUS * (math.pi * radius**3 * wall) / LENGTH**2
Path("column.out").write_text(
    f"MASS (KG) ........... {DENSITY * area * LENGTH:.4E}\n"
    f"STRESS (MPA) ........ {load / area:.4E}\n"
    f"BUCKLING FACTOR ..... {euler_load / load:.4E}\n".replace("E+", "D+")
)
