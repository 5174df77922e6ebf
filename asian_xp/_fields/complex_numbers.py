"""Complex numbers as pairs of real arrays, since programs and generated kernels hold only reals."""

from __future__ import annotations

from dataclasses import dataclass

from asian_xp_backends import Array, Namespace

from .arrays import positive


@dataclass(frozen=True, slots=True)
class Complex:
    """The other operand may be complex or real. A plain number may be on either side, but write
    a real array on the right."""

    re: Array
    im: Array

    __array_ufunc__ = None

    def __add__(self, other: Complex | Array) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __sub__(self, other: Complex | Array) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re - other.re, self.im - other.im)
        return Complex(self.re - other, self.im)

    def __rsub__(self, other: float) -> Complex:
        return Complex(other - self.re, -self.im)

    def __mul__(self, other: Complex | Array) -> Complex:
        if isinstance(other, Complex):
            re = self.re * other.re - self.im * other.im
            return Complex(re, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __rtruediv__(self, other: float) -> Complex:
        return Complex(self.re, -self.im) * (other / self.norm())

    def __truediv__(self, other: Complex | Array) -> Complex:
        if isinstance(other, Complex):
            return self * Complex(other.re, -other.im) * (1 / other.norm())
        return self * (1 / other)

    def norm(self) -> Array:
        """The square of the modulus."""
        return self.re * self.re + self.im * self.im

    def where(self, xp: Namespace, flags: Array, other: Complex | float) -> Complex:
        """Itself where the flags are set, and `other` elsewhere."""
        other = other if isinstance(other, Complex) else Complex(other, 0.0)
        return Complex(xp.where(flags, self.re, other.re), xp.where(flags, self.im, other.im))

    def exp(self, xp: Namespace) -> Complex:
        size = xp.exp(self.re)
        return Complex(size * xp.cos(self.im), size * xp.sin(self.im))

    def sqrt(self, xp: Namespace) -> Complex:
        """The root whose real part is positive. At zero it is tiny, with a finite derivative."""
        tiny = float(xp.finfo(self.re.dtype).eps) ** 2
        right = self.re >= 0
        size = xp.sqrt(self.norm() + tiny * tiny)
        large = xp.sqrt(0.5 * (size + xp.where(right, self.re, -self.re)))
        small, side = 0.5 * self.im / large, xp.where(self.im < 0, -1.0, xp.ones_like(large))
        return Complex(xp.where(right, large, side * small), xp.where(right, small, side * large))

    def log1p(self, xp: Namespace) -> Complex:
        near = self.norm() < 0.25
        excess = xp.where(near, self.re * (2 + self.re) + self.im * self.im, 0.0)
        whole = xp.where(near, 1.0, positive(xp, (self + 1.0).norm()))
        return Complex(0.5 * (xp.log1p(excess) + xp.log(whole)), xp.atan2(self.im, 1 + self.re))

    def log1p_ratio(self, xp: Namespace) -> Complex:
        """`log(1 + x) / x`, smooth through zero."""
        large = self._is_large(xp)
        safe, small = self.where(xp, large, 1.0), self.where(xp, ~large, 0.0)
        series = 1.0 - small * (0.5 - small * (1 / 3))
        return (safe.log1p(xp) / safe).where(xp, large, series)

    def expm1_ratio(self, xp: Namespace) -> Complex:
        """`(exp(x) - 1) / x`, smooth through zero."""
        large = self._is_large(xp)
        safe, small = self.where(xp, large, 1.0), self.where(xp, ~large, 0.0)
        rise, sine, cosine = xp.expm1(safe.re), xp.sin(0.5 * safe.im), xp.cos(0.5 * safe.im)
        both = 2 * (rise + 1) * sine
        series = small * (small * (1 / 6) + 0.5) + 1.0
        return (Complex(rise - both * sine, both * cosine) / safe).where(xp, large, series)

    def _is_large(self, xp: Namespace) -> Array:
        """Beyond where three terms of a series are exact."""
        return self.norm() > (1e-10 if self.re.dtype == xp.float64 else 2e-5)
