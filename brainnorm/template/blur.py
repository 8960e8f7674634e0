"""The anatomical blurring kernel (Evans 1993, VI): the mean's spectrum over a subject's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from brainnorm.space.image import Array, Image

LOWEST_PER_MM = 0.1
HIGHEST_SHARE_OF_NYQUIST = 0.8
_BIN_PER_MM = 0.0125
_NARROWEST_BAND_PER_MM = 0.03
_FEWEST_SUBJECTS = 3
_GREATEST_GAIN = 4.0


def effective_fwhm_mm(sigmas_mm: Array) -> float:
    return float(2.35 * np.sqrt(np.mean(np.square(sigmas_mm))))


@dataclass(frozen=True, eq=False)
class Band:
    """The frequencies that are fitted, in bins, for images on one grid.

    `resolution_mm` is along each grid axis: the grid's spacing or the scans', whichever is coarser.
    """

    shape: tuple[int, int, int]
    spacing_mm: Array
    resolution_mm: Array

    @property
    def highest_per_mm(self) -> Array:
        return HIGHEST_SHARE_OF_NYQUIST / (2 * self.resolution_mm)

    @property
    def is_empty(self) -> bool:
        return bool(self.highest_per_mm.min() < LOWEST_PER_MM + _NARROWEST_BAND_PER_MM)

    @cached_property
    def _padded(self) -> list[int]:
        return [fft.next_fast_len(length, real=True) for length in self.shape]

    def frequencies(self) -> tuple[Array, ...]:
        """Along each axis, shaped to broadcast over a real transform."""
        along = [
            np.abs(fft.fftfreq(n, h)) for n, h in zip(self._padded, self.spacing_mm, strict=True)
        ]
        along[2] = along[2][: self._padded[2] // 2 + 1]
        return np.ix_(*(k.astype(np.float32) for k in along))

    def share_of_highest(self) -> Array:
        pairs = zip(self.frequencies(), self.highest_per_mm.tolist(), strict=True)
        return np.sqrt(sum((k / highest) ** 2 for k, highest in pairs))

    @cached_property
    def _bins(self) -> tuple[Array, Array, Array]:
        """Which coefficients lie in the band, the bin of each, and how many each bin has."""
        k = self.frequencies()
        inside = (sum(axis**2 for axis in k) >= LOWEST_PER_MM**2) & (self.share_of_highest() <= 1)
        width = _BIN_PER_MM * max(1.0, self.highest_per_mm.max() / 0.2)
        x, y, z = (np.rint(axis / width).astype(np.int32) for axis in k)
        codes = ((x * 32 + y) * 32 + z)[inside]
        counts = np.bincount(codes)
        return inside, (np.cumsum(counts > 0) - 1)[codes], counts[counts > 0]

    @property
    def counts(self) -> Array:
        return self._bins[2]

    def _binned(self, values: Array) -> Array:
        inside, which, counts = self._bins
        return np.bincount(which, np.broadcast_to(values, inside.shape)[inside]) / counts

    @cached_property
    def squared_frequencies(self) -> Array:
        """(bins, 3), in cycles² per mm²."""
        return np.column_stack([self._binned(k**2) for k in self.frequencies()])

    def power(self, values: Array, window: Array) -> Array:
        """The binned power spectrum of what lies under a soft `window`. NaN counts as 0."""
        values = np.where(np.isnan(values), 0, values).astype(np.float32, copy=False)
        level = np.sum(values * window, dtype=float) / np.sum(window, dtype=float)
        values -= np.float32(level)
        values *= window
        inside, which, counts = self._bins
        spectrum = fft.rfftn(values, self._padded)[inside]
        return np.bincount(which, spectrum.real**2 + spectrum.imag**2) / counts

    def filtered(self, values: Array, gain: Array) -> Array:
        values = np.where(np.isnan(values), 0, values).astype(np.float32, copy=False)
        spectrum = fft.rfftn(values, self._padded)
        spectrum *= gain
        return np.asfortranarray(fft.irfftn(spectrum, self._padded)[tuple(map(slice, self.shape))])


@dataclass(frozen=True)
class SpectralFit:
    """|A(k)| = C·exp(D·exp(−Σ (k / width)²))."""

    log_c: float
    d: float
    widths_per_mm: tuple[float, ...]

    @classmethod
    def of(cls, power: Array, band: Band) -> "SpectralFit":
        from scipy.optimize import least_squares

        observed, weights = 0.5 * np.log(np.maximum(power, 1e-30)), np.sqrt(band.counts)

        def model(p: Array) -> "SpectralFit":
            return cls(float(p[0]), float(p[1]), tuple(np.exp(p[2:]).tolist()))

        found = least_squares(
            lambda p: (model(p).log_amplitude(band.squared_frequencies) - observed) * weights,
            [observed.min(), np.ptp(observed) + 1, *np.log([0.2] * 3)],
            bounds=([-np.inf, 0, -5, -5, -5], [np.inf, np.inf, 2, 2, 2]),
            max_nfev=60,
        )
        return model(found.x)

    def log_amplitude(self, squared_frequencies: Array) -> Array:
        return self.log_c + self.d * np.exp(-squared_frequencies @ np.power(self.widths_per_mm, -2))


@dataclass(frozen=True, eq=False)
class Kernel:
    """`sigmas_mm` are the RMS widths along the grid's axes, or None with the reason in `note`."""

    band: Band
    note: str = ""
    sigmas_mm: Array | None = None
    subjects: int = 0
    mean_power: Array | None = None
    subject_power: Array | None = None

    @property
    def fwhm_mm(self) -> float | None:
        return None if self.sigmas_mm is None else effective_fwhm_mm(self.sigmas_mm)

    def _response(self) -> Array:
        assert self.sigmas_mm is not None
        pairs = zip(self.sigmas_mm.tolist(), self.band.frequencies(), strict=True)
        x, y, z = (np.exp(-2 * np.pi**2 * (sigma * k) ** 2) for sigma, k in pairs)
        return x * y * z

    def blur(self, image: Image) -> Image:
        return image.with_data(self.band.filtered(image.data, self._response()))

    def sharpen(self, image: Image) -> Image:
        """The inverse kernel, whose boost is halved by a cosine taper at 80% of Nyquist.

        Where the kernel is below 1/√n, the mean holds only leftovers of single subjects, so the
        gain stops there.
        """
        limit = min(np.sqrt(self.subjects), _GREATEST_GAIN)
        rolloff = ((self.band.share_of_highest() - 0.75) / 0.5).clip(0, 1)
        taper = (1 + np.cos(np.pi * rolloff)) / 2
        gain = 1 + taper * (1 / np.maximum(self._response(), 1 / limit) - 1)
        return image.with_data(self.band.filtered(image.data, gain.astype(np.float32)))


def coherent_share(mean_power: Array, subject_power: Array, subjects: int) -> Array:
    """The squared kernel. Even unrelated images leave 1/n of their power in their mean."""
    return (subjects * mean_power / subject_power - 1) / (subjects - 1)


def fit_kernel(band: Band, mean_power: Array, subject_power: Array, subjects: int) -> Kernel:
    """Fit a Gaussian to the measured kernel within the band."""
    from scipy.optimize import least_squares

    if subjects < _FEWEST_SUBJECTS:
        return Kernel(band, f"It needs {_FEWEST_SUBJECTS} scans that cover the whole brain.")
    measured = coherent_share(mean_power, subject_power, subjects)
    k2, weights = band.squared_frequencies, np.sqrt(band.counts)
    found = least_squares(
        lambda variances: (np.exp(-4 * np.pi**2 * k2 @ variances) - measured) * weights,
        np.full(3, 2.0),
        bounds=(0, np.inf),
    )
    # At this width, 1% of the power is left at the band's lowest frequency.
    widest_mm = np.sqrt(np.log(100)) / (2 * np.pi * LOWEST_PER_MM)
    sigmas_mm = np.sqrt(found.x)
    if sigmas_mm.max() > widest_mm:
        note = (
            f"Its width is over {widest_mm:.1f} mm, which leaves too little in the band to measure."
        )
        return Kernel(band, note)
    return Kernel(band, "", sigmas_mm, subjects, mean_power, subject_power)


def no_kernel(band: Band) -> Kernel:
    return Kernel(
        band,
        f"The fit needs frequencies from {LOWEST_PER_MM} cycles/mm to 80% of Nyquist, and at "
        f"{band.resolution_mm.max():.2g} mm that band is too narrow or empty.",
    )
