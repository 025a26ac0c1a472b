"""CPU time to reach the same loss: epivsi beside Diffrax with Optax on the paper's schedule.

    python benchmarks/ude_peers.py [--peer-python PYTHON]

Both fit Rojas-Campos et al.'s SIR+UDE to the ten regions of one simulated outbreak, batched, in
float64, with the same network, first weights, loss and Runge-Kutta steps. Compilation is counted;
imports are not. The peer needs diffrax, optax and jax, which may live in another environment.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

ADAM_STEPS, BFGS_STEPS, CHUNK = 20_000, 2_000, 100
HIDDEN, INPUTS, STEP = 16, 27, 5.0


def peer_loss(theta: Any, data: dict[str, Any]) -> Any:
    """One region's loss, with theta laid out as epivsi's."""
    import diffrax
    import jax
    import jax.numpy as jnp

    class RungeKutta(diffrax.AbstractERK):
        tableau = diffrax.ButcherTableau(
            c=np.array([0.5, 0.5, 1.0]),
            b_sol=np.array([1, 2, 2, 1]) / 6,
            b_error=np.zeros(4),
            a_lower=(np.array([0.5]), np.array([0, 0.5]), np.array([0, 0, 1.0])),
        )
        interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

        def order(self, terms: Any) -> int:
            return 4

    first, bias, last, level, rates = jnp.split(
        theta, np.cumsum([HIDDEN * INPUTS, HIDDEN, HIDDEN, 1])
    )
    beta, gamma = 0.2 * jax.nn.softplus(rates)
    # The inputs need no solution, so the peer gets the network at all stages in one product.
    hidden = jnp.tanh(data["inputs"] @ first.reshape(HIDDEN, INPUTS).T + bias)
    imported = 1e-3 * jax.nn.softplus(hidden @ last + level)

    def field(t: Any, u: Any, _: None) -> Any:
        incidence = (beta * u[1] + imported[jnp.round(2 * t / STEP).astype(int)]) * u[0]
        return jnp.array([-incidence, incidence - gamma * u[1], gamma * u[1]])

    steps = len(data["targets"]) - 1
    solution = diffrax.diffeqsolve(
        *(diffrax.ODETerm(field), RungeKutta(), 0.0, steps * STEP, STEP, data["targets"][0]),
        saveat=diffrax.SaveAt(t0=True, steps=True),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=steps),
        max_steps=steps,
        throw=False,
    )
    return jnp.sum((data["weights"] * (solution.ys - data["targets"])) ** 2)


def run_peer(path: Path) -> list[tuple[float, float]]:
    """CPU seconds and the median of the members' best losses: first, then after each chunk."""
    import jax
    import optax

    jax.config.update("jax_enable_x64", True)
    data = dict(np.load(path))
    theta, began = data.pop("theta"), time.process_time()

    def adam_step(theta: Any, state: Any, data: Any) -> tuple[Any, Any]:
        loss, gradient = jax.value_and_grad(peer_loss)(theta, data)
        updates, state = adam.update(gradient, state)
        return (theta + updates, state), loss

    def bfgs_step(theta: Any, state: Any, data: Any) -> tuple[Any, Any]:
        def objective(point: Any) -> Any:
            return peer_loss(point, data)

        loss, gradient = optax.value_and_grad_from_state(objective)(theta, state=state)
        updates, state = bfgs.update(
            gradient, state, theta, value=loss, grad=gradient, value_fn=objective
        )
        return (theta + updates, state), loss

    adam, bfgs = optax.adam(1e-3), optax.lbfgs(memory_size=50)
    history, best = [], np.inf
    for optimiser, step, count in ((adam, adam_step, ADAM_STEPS), (bfgs, bfgs_step, BFGS_STEPS)):

        def chunk(carry: Any, data: Any, step: Any = step) -> Any:
            return jax.lax.scan(lambda carry, _: step(*carry, data), carry, length=CHUNK)

        advance = jax.jit(jax.vmap(chunk))
        # Weakly typed first values would make JAX compile twice.
        state = jax.tree.map(np.asarray, jax.vmap(optimiser.init)(theta))
        for _ in range(count // CHUNK):
            (theta, state), losses = advance((theta, state), data)
            if not history:
                history.append((0.0, float(np.median(losses[:, 0]))))
            best = np.fmin(best, np.fmin.reduce(np.asarray(losses), axis=1))
            history.append((time.process_time() - began, float(np.median(best))))
    return history


def compare(peer_python: str) -> dict[str, Any]:
    from epivsi.nn._tensorflow import tf
    from epivsi.nn.ude import GaussNewton, train
    from epivsi.nn.ude._start import default_prior, random_start
    from epivsi.studies.regional_ude._generator import Geography
    from epivsi.studies.regional_ude._models import MODELS, STAGES, pose

    generator = np.random.default_rng(0)
    problem = pose(MODELS["SIR+UDE"], Geography.draw(generator).outbreak(0.0, generator)[None])
    anchor, reach = default_prior(problem)
    draws = [
        random_start(problem, np.random.default_rng([0, m, 0, 0])) for m in range(len(problem))
    ]
    inputs = problem.forcing(np.arange(0, problem.span + 1, STEP / 2))[1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        scaled = (inputs - problem.centre[:, None]) / problem.spread[:, None]
        arrays = {"inputs": scaled, "targets": problem.targets, "weights": problem.weights}
        np.savez(path, theta=anchor + reach * draws, **arrays)
        command = [peer_python, __file__, "--peer", str(path)]
        history = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

    def timed(target: float, steps: int) -> tuple[float, Any]:
        # A copy of the equations is compiled afresh.
        fresh, began = replace(problem, ude=replace(problem.ude)), time.process_time()
        ensemble = train(fresh, [*STAGES[:-1], GaussNewton(steps, loss_goal=target)], step=STEP)
        if not np.median(ensemble.loss) <= target:
            raise SystemExit(f"epivsi reached {np.median(ensemble.loss):.2e}, not {target:.2e}.")
        return time.process_time() - began, ensemble

    def race(target: float) -> dict[str, float]:
        """Both clocks stop when the median member arrives; `seconds_all` waits for the rest."""
        seconds_all, ensemble = timed(target, 300)
        arrivals = np.sort(np.where(ensemble.loss <= target, ensemble.iterations, 300))
        steps = int(arrivals[len(problem) // 2])
        seconds = timed(target, max(steps - sum(stage.iterations for stage in STAGES[:-1]), 1))[0]
        peer = next(elapsed for elapsed, reached in history if reached <= target)
        times = {"peer_seconds": peer, "seconds": seconds, "seconds_all": seconds_all}
        return {"loss": target, "steps": steps, **times, "speed_up": peer / seconds}

    final, after_adam = race(history[-1][1]), race(history[ADAM_STEPS // CHUNK][1])
    first_loss = float(np.median(train(problem, [GaussNewton(0)], step=STEP).loss))
    if not np.isclose(first_loss, history[0][1], rtol=1e-8):
        raise SystemExit(f"The two losses differ at the start: {first_loss}, {history[0][1]}.")
    return {"tensorflow": tf.__version__, "final": final, "after_adam": after_adam}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--peer", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    print(json.dumps(run_peer(options.peer) if options.peer else compare(options.peer_python)))
