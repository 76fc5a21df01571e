"""A shallow roof of two-bar steel trusses under a load at the ridge. It does not depend on jdfo.

Usage: python3 simulate.py FILE, where FILE holds: rise (m), diameter (mm), wall (mm), number of trusses.
If the roof is too flat or too thin it snaps through. There is then no equilibrium, and the program fails.
"""

import math
import sys

HALF_SPAN, LOAD = 3.0, 120e3  # m, N
MODULUS, DENSITY, YIELD_STRESS = 210e9, 7850.0, 235e6
FITTINGS = 12.0  # kg for each truss
MAX_ITERATIONS, TOLERANCE = 50, 1e-9  # of Newton's method


def sag(rise: float, axial_stiffness: float, load: float) -> tuple[float, float]:
    """How far the ridge comes down, and the force in a bar, by Newton's method."""
    unloaded, height = math.hypot(HALF_SPAN, rise), rise
    for iteration in range(1, MAX_ITERATIONS + 1):
        length = math.hypot(HALF_SPAN, height)
        force = axial_stiffness * (1 - length / unloaded)
        residual = load - 2 * force * height / length
        print(f"iteration {iteration}: residual {residual:.3e} N")
        if abs(residual) < TOLERANCE * load:
            return rise - height, force
        stiffness = 2 * axial_stiffness * (1 / unloaded - HALF_SPAN**2 / length**3)
        if stiffness <= 0 or (height := height - residual / stiffness) <= 0:
            break
    sys.exit("ERROR: the truss snaps through")


def main() -> None:
    with open(sys.argv[1]) as file:
        rise, diameter, wall, trusses = map(float, file.read().split())
    outer, inner = diameter / 1000, (diameter - 2 * wall) / 1000
    area, inertia = math.pi / 4 * (outer**2 - inner**2), math.pi / 64 * (outer**4 - inner**4)
    length = math.hypot(HALF_SPAN, rise)
    deflection, force = sag(rise, MODULUS * area, LOAD / trusses)
    mass = trusses * (2 * length * area * DENSITY + FITTINGS)
    buckling_force = math.pi**2 * MODULUS * inertia / length**2
    print(mass, LOAD / deflection / 1e6, force / area / YIELD_STRESS - 1, 2 * force / buckling_force - 1)


if __name__ == "__main__":
    main()
