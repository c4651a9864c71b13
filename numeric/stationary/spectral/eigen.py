"""Simple eigenvalues and their left eigenvectors: found in float64, refined by Newton's method, then proved.

With approximate eigenvectors as the rows of Y, the matrix B = Y A Y⁻¹ is nearly diagonal. Replacing Y by (I + X) Y
with X_ij = B_ij / (B_ii - B_jj) squares what is left off the diagonal.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb, ctx

from derive.formulas.enclose import working_precision
from derive.process.generator import Array
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import midpoints, to_array, to_matrix
from numeric.precision.floats import Floats

# Up to here, many cheap steps beat a few of Newton's.
_FLOAT_CORRECTED_BITS = 450
# Up to here, FLINT's QR algorithm at the full precision is quicker than either.
_FEW_ROWS = 4


class Spectrum(NamedTuple):
    """Rows with y_b A = rate_b y_b, plus y_(b+1) if `following[b]` more rows of a Jordan chain follow."""

    rates: Array
    rows: Array
    following: Array


def simple(rates: Array, rows: Array) -> Spectrum:
    return Spectrum(rates, rows, np.zeros(len(rates), dtype=int))


def float_start(matrix: Array) -> Array:
    try:
        return np.asarray(np.linalg.eig(matrix.T).eigenvectors.T)
    except np.linalg.LinAlgError:
        raise ImpreciseError from None


class FloatSpectrum:
    """The eigenpairs of one matrix in float64. Each arithmetic then corrects them to its own, shaken, matrix."""

    def __init__(self, matrix: Array, only_decaying: bool) -> None:
        try:
            self._rates, columns = np.linalg.eig(matrix.T)
            self._basis, self._inverse = columns.T, np.linalg.inv(columns.T)
        except np.linalg.LinAlgError:
            raise ImpreciseError from None
        self._wanted = np.flatnonzero((self._rates.real < 0) | (not only_decaying))
        self._rows = self._basis[self._wanted]
        self.refined(matrix, Floats())

    def refined(self, matrix: Array, floats: Floats) -> Spectrum:
        """One Newton step. It restores small components that the QR algorithm rounds away.

        Shaken steps go on from the last plain one, so their distance from it shows what is left to converge.
        """
        rows, own = self._rows, (np.arange(len(self._wanted)), self._wanted)
        image = floats.product(rows.real, matrix)
        if np.iscomplexobj(rows):
            image = image + 1j * floats.product(rows.imag, matrix)
        rates = np.einsum("ij,ij->i", image, rows.conj()) / np.einsum("ij,ij->i", rows, rows.conj())
        coupling = (image - rates[:, None] * rows) @ self._inverse
        rates = rates + coupling[own]
        coupling[own] = 0
        gaps, sizes = rates[:, None] - self._rates, np.abs(coupling)
        separated = sizes < 1e-3 * np.abs(gaps)
        # A multiple eigenvalue is harmless if it has enough eigenvectors, and then nothing couples them.
        if not np.all(separated | (sizes <= 1e-13 * np.abs(self._rates))):
            raise ImpreciseError
        correction = np.divide(coupling, gaps, out=np.zeros_like(coupling), where=separated)
        rows = rows + correction @ self._basis
        if not floats.is_shaken:
            self._rows = rows
        return simple(floats.shaken(rates), floats.shaken(rows))


def of_balls(matrix: Array) -> Spectrum:
    """Balls around all eigenpairs of a ball matrix, if the eigenvalues are simple."""
    if len(matrix) <= _FEW_ROWS and ctx.prec <= _FLOAT_CORRECTED_BITS:
        transposed, close = to_matrix(matrix.T), arb(2) ** (32 - ctx.prec)
        with suppress(ImpreciseError), working_precision(ctx.prec + 32):
            found = _verified(transposed, transposed.mid().eig(right=True, algorithm="approx")[1].mid())
            if all(entry.rad() < close for entry in found.rows.flat):
                return found
    return certify(matrix, float_start(matrix.astype(complex).real))


def certify(matrix: Array, start: Array) -> Spectrum:
    """As `of_balls`, from approximate eigenvectors."""
    transposed, columns = to_matrix(matrix.T), acb_mat(start.T.tolist()).mid()
    target, accurate, stalls, best = ctx.prec, 40, 0, 0
    if target <= _FLOAT_CORRECTED_BITS:
        columns, accurate = _corrected_in_floats(transposed.mid(), start.T)
        # That is a forecast, and too hopeful where eigenvectors are nearly dependent. Newton's step measures it.
        accurate = min(accurate, target // 2)
    while accurate < target - 8 and stalls < 3:
        # After a stall, the precision of the step may have been what held it back.
        with working_precision((target if stalls else min(4 * accurate, target)) + 32):
            columns, step = _newton_step(transposed.mid(), columns)
        # A poor start gains only a few bits at first, and is converging all the same.
        stalls, best = stalls + (step <= best * 9 // 8), max(best, step)
        accurate = min(2 * step, target if stalls else 4 * accurate) if step > 20 else 40
    with working_precision(target + 32):
        return _verified(transposed, columns)


def _corrected_in_floats(matrix: acb_mat, start: Array) -> tuple[acb_mat, int]:
    """Better eigenvectors, and about how many bits they have. Each step gains some 45, for one product of balls."""
    columns, accurate, last = acb_mat(start.tolist()).mid(), 40, 1.0
    with np.errstate(all="ignore"), working_precision(ctx.prec + 32), suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(start)
        rough = np.diag(inverse @ to_array(matrix).astype(complex) @ start)
        rates, gaps = to_array(acb_mat([rough.tolist()])), rough - rough[:, None] + np.diag(np.full(len(rough), np.inf))
        while accurate < ctx.prec - 32:
            coupling = inverse @ (to_array(matrix * columns) - to_array(columns) * rates).astype(complex)
            size = np.abs(coupling / gaps).max() + np.abs(coupling.diagonal()).max() / np.abs(rough).max()
            if not 0 < size < 1e-6 * last:
                break
            columns = (columns + acb_mat((start @ (coupling / gaps)).tolist())).mid()
            rates = midpoints(rates + to_array(acb_mat([coupling.diagonal().tolist()])))
            accurate, last = max(40, int(-np.log2(size) - np.log2(size / last)) - 8 if last < 1 else 0), size
    return columns, accurate


def _nearly_diagonal(matrix: acb_mat, columns: acb_mat, algorithm: str | None) -> tuple[Array, Array]:
    try:
        similar = to_array(columns.solve(matrix * columns, algorithm=algorithm))
    except ZeroDivisionError:
        raise ImpreciseError from None
    diagonal = similar.diagonal().copy()
    np.fill_diagonal(similar, acb(0))
    return diagonal, similar


def _newton_step(matrix: acb_mat, columns: acb_mat) -> tuple[acb_mat, int]:
    """Better eigenvectors, and how many bits the old ones had."""
    diagonal, coupling = _nearly_diagonal(matrix, columns, "approx")
    gaps = diagonal[None, :] - diagonal[:, None]
    np.fill_diagonal(gaps, acb(1))
    correction = coupling / gaps
    size = sum(map(acb.abs_upper, correction.flat)).upper()
    if not size < 0.5:
        raise ImpreciseError
    bits = ctx.prec if size == 0 else -int(float(size.log().mid()) / np.log(2))
    return (columns + columns * to_matrix(midpoints(correction))).mid(), bits


def _verified(matrix: acb_mat, columns: acb_mat) -> Spectrum:
    """Gershgorin's theorem, and the same inequality for the eigenvectors.

    Let e_j be the sum of the moduli off the diagonal in row j of B. If the discs |z - B_jj| ≤ e_j are disjoint, each
    holds one eigenvalue. For the one in disc i, row j of B v = z v gives |v_j| ≤ e_j max|v| / |z - B_jj| < max|v|,
    so the largest component is v_i. Set it to 1, and the same inequality bounds the rest.
    """
    diagonal, coupling = _nearly_diagonal(matrix, columns, None)
    radii = [sum(map(acb.abs_upper, row), arb(0)).upper() for row in coupling]
    rates = [centre + _square(radius) for centre, radius in zip(diagonal, radii, strict=True)]
    vectors = acb_mat(len(rates), len(rates))
    for i, rate in enumerate(rates):
        for j, centre in enumerate(diagonal):
            distance = (rate - centre).abs_lower()
            if i != j and not distance > radii[j]:
                raise ImpreciseError
            vectors[j, i] = 1 if i == j else _square((radii[j] / distance).upper())
    return simple(np.fromiter(rates, dtype=object), to_array(columns * vectors).T)


def _square(radius: arb) -> acb:
    return acb(arb(0, radius), arb(0, radius))
