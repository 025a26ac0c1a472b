"""How the regions' totals change with the unknowns, at a cost that is linear in the regions.

The changes are exact where regions do not meet. Otherwise each region changes by itself, with what
it receives from the others held, as their own counts hold it; so what cancels in truth cancels
here. Transport acts exactly, and so do all shared rates where regions have no effects of their own.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import erf

from epivsi._types import Array
from epivsi.epidemic.dynamics._forward import Forward
from epivsi.models import Diffusion
from epivsi.solver import Drives, Linearisation, Points

_LASTING = 60.0  # days for which a change to a region matters to its counts: about one wave


class Sensitivities:
    """About x and its `totals`. All is collective over the space's ranks."""

    def __init__(self, forward: Forward, x: Array, totals: Array) -> None:
        unknowns, regional = forward.unknowns, forward.regional
        self._forward, self._x, self._shape = forward, x, totals.shape
        names = unknowns.model.transport_rates if unknowns.fields else unknowns.structure
        apart = isinstance(forward.space, Points) and not forward.integrator.mixing
        self._exact = unknowns.indices(*(k for k in names if k in unknowns.structure and not apart))
        drives = unknowns.drives(x, forward.integrator.times)
        self._drives = [drive for drive in drives if drive.places[0] not in self._exact]
        k, scales = regional.scaled_inputs(x)
        factors = [(d.column, d.factor * scales[:, :, d.column]) for d in self._drives]
        self._linear = Linearisation(regional.integrator, totals, k, factors, _staying(forward, x))
        state, z = regional.unknowns.first_state, unknowns.parts(x)[1]
        unit = np.broadcast_to(np.eye(z.shape[1]), (*z.shape, z.shape[1]))
        self._by_seeds = state.push(z, unit).swapaxes(0, 1) * state.space.mass[:, None, None]

    def along(self, dx: Array) -> Array:
        """The change of the totals for a block dx, which is one of the forward model's `blocks`."""
        unknowns, columns = self._forward.unknowns, dx.shape[1]
        if self._forward.interpolated:
            return self._forward.tangent(self._x, dx)
        shared, local = dx[: unknowns.coefficients], unknowns.by_region(dx)
        changes, outputs = np.empty((*self._shape, columns)), np.eye(self._shape[2])
        for regions in self._linear.chunks(slice(0, unknowns.regions), columns):
            copies = np.broadcast_to(shared, (len(local[regions]), *shared.shape))
            probes = np.concatenate([copies, local[regions]], axis=1)
            found = self._run(regions, probes, self._driven(probes), outputs)
            changes[:, regions] = found.transpose(1, 2, 0, 3)
        if dx[self._exact].any():
            # One run for each exact unknown serves all the columns, if they are more.
            few = len(self._exact) < columns
            exact = self._exactly(np.eye(len(self._exact)) if few else dx[self._exact])
            changes += exact @ dx[self._exact] if few else exact
        return changes

    def by_region(
        self, regions: slice, outputs: Array, shared: bool = True
    ) -> Iterator[tuple[slice, Array]]:
        """Chunks of `regions`, with the changes of `outputs` @ totals for each unknown.

        They are (outputs, days, regions, unknowns): any `shared` coefficients, and a region's own.
        """
        unknowns = self._forward.unknowns
        probes = np.eye(unknowns.coefficients + unknowns.local)[None]
        probes = probes if shared else probes[:, :, unknowns.coefficients :]
        v, places = self._driven(probes), self._exact[: len(self._exact) * shared]
        if places.size:
            exact = np.moveaxis(outputs @ self._exactly(np.eye(len(places))), 2, 0)
        for chunk in self._linear.chunks(regions, probes.shape[2]):
            changes = self._run(chunk, probes, v, outputs)
            if places.size:
                changes[..., places] = exact[:, :, chunk]
            yield chunk, changes

    def _driven(self, probes: Array) -> Drives:
        steps = len(self._forward.integrator.times)
        v = np.empty((len(probes), steps, len(self._drives), probes.shape[2]))
        for j, drive in enumerate(self._drives):
            np.matmul(drive.basis, probes[:, drive.places], out=v[:, :, j])
        return Drives(v)

    def _run(self, regions: slice, probes: Array, v: Drives, outputs: Array) -> Array:
        by_seeds, start = self._by_seeds[regions], self._forward.unknowns.coefficients
        first = by_seeds @ probes[:, start : start + by_seeds.shape[2]]
        return self._linear.run(regions, first, v, outputs)

    def _exactly(self, block: Array) -> Array:
        dx = np.zeros((len(self._x), block.shape[1]))
        dx[self._exact] = block
        blocks = self._forward.integrator.blocks(dx.shape[1])
        return np.concatenate([self._forward.tangent(self._x, dx[:, b]) for b in blocks], axis=-1)


def _staying(forward: Forward, x: Array) -> Array | None:
    """The share of a change that stays in its region over each step, where it diffuses.

    It is that of heat in a square of the region's area, averaged over `_LASTING` days; but it
    leaves no faster than the space lets it.
    """
    unknowns, names = forward.unknowns, forward.dynamics.compartments
    if isinstance(forward.space, Points):
        return None
    t = forward.integrator.times - unknowns.lead
    diffusivities: dict[str, Array] = {}
    for term in unknowns.model.transport:
        if isinstance(term, Diffusion) and term.rate in unknowns.active:
            D = unknowns.curve(term.rate, x, t)
            diffusivities[term.compartment] = diffusivities.get(term.compartment, 0.0) + D
    kept = np.ones((len(t), len(names), unknowns.regions))
    for name, D in diffusivities.items():
        a = np.sqrt(forward.regional.space.mass / (4 * _LASTING * D.clip(1e-12)))
        in_a_square = -2 / _LASTING * np.log(erf(a) + np.expm1(-(a**2)) / (a * np.sqrt(np.pi)))
        loss = np.hypot(1 / in_a_square, 1 / (D * forward.openness + 1e-30)) ** -1
        kept[:, names.index(name)] = np.exp(-loss / forward.steps_per_day)
    return kept
