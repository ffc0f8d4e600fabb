"""Model predictive control of a block with dry friction. Run this file for the closed loop, with the compiled solver.

Friction takes any value up to its limit while the block sticks, and is at the limit against the motion while it
slides: a pair with two bounds. The pair is biactive whenever the block is about to break loose.

From rest at 1 m the loop brings the block to within 2 cm of 0, where a push is no longer worth its cost, and stops.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

STEP, FRICTION, MOTOR = 0.1, 1.0, 3.0  # seconds, and forces on a unit mass


def build(horizon: int = 15) -> mpec.Problem:
    position, speed, push, friction = (ca.SX.sym(name, horizon) for name in ("position", "speed", "push", "friction"))
    state = ca.SX.sym("state", 2)
    limit = np.repeat([MOTOR, np.inf, np.inf, np.inf], horizon)
    return mpec.Problem(
        x=[push, position, speed, friction],
        f=10 * ca.sumsqr(position) + 0.5 * ca.sumsqr(speed) + 0.01 * ca.sumsqr(push),
        h=[
            position - ca.vertcat(state[0], position[:-1]) - STEP * speed,
            speed - ca.vertcat(state[1], speed[:-1]) - STEP * (push + friction),
        ],
        G=speed,
        H=friction,
        lbH=-FRICTION,
        ubH=FRICTION,
        lbx=-limit,
        ubx=limit,
        p=state,
        p0=[1, 0],
        names={"p": ["position", "speed"]},
    )


def plant(state: np.ndarray, push: float) -> np.ndarray:
    unbraked = state[1] + STEP * push
    speed = np.sign(unbraked) * max(abs(unbraked) - STEP * FRICTION, 0.0)
    return np.array([state[0] + STEP * speed, speed])


def closed_loop(solver, steps: int = 40, shift: mpec.Shift | None = None) -> tuple[np.ndarray, list[mpec.Result]]:
    """The last state, and the result of each step."""
    state, result, results = np.array([1.0, 0.0]), None, []
    for _ in range(steps):
        result = solver.solve(p=state, warm_start=result, shift=shift)
        state = plant(state, result.x[0] if result.success else 0.0)
        results.append(result)
    return state, results


if __name__ == "__main__":
    solver = mpec.compile(problem := build())
    for start, shift in (("as it stands", None), ("shifted", mpec.Shift(problem))):
        last, (_, *warm) = closed_loop(solver, shift=shift)
        steps, times = [result.iterations for result in warm], [1e6 * result.seconds for result in warm]
        print(
            f"From the last answer {start}: {sum(result.success for result in warm)} of {len(warm)} steps solved, "
            f"and the block ends at {last[0]:.4f} m.\n  {sum(steps)} iterations, at most {max(steps)} in a step; "
            f"median {np.median(times):.0f} µs, worst {max(times):.0f} µs"
        )
