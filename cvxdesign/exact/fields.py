"""Finite fields, as tables of sums and products."""

import functools
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..spaces.lattice import combinations


class Field(NamedTuple):
    """Its elements are numbered so that 0 and 1 are themselves."""

    plus: Array
    times: Array

    @property
    def negative(self) -> Array:
        return self.plus.argmin(axis=1)

    @property
    def inverse(self) -> Array:
        return (self.times == 1).argmax(axis=1)

    @property
    def character(self) -> Array:
        """1 for a square, -1 for any other element, and 0 for 0."""
        elements = np.arange(len(self.plus))
        return np.where(np.isin(elements, self.times.diagonal()), 1, -1) * (elements > 0)


def prime_power(number: int) -> tuple[int, int] | None:
    """The prime and its exponent."""
    prime = next((p for p in range(2, number + 1) if number % p == 0), None)
    if prime is None:
        return None
    exponent = round(np.log(number) / np.log(prime))
    return (prime, exponent) if prime**exponent == number else None


@functools.lru_cache(maxsize=8)
def field(order: int) -> Field | None:
    """Polynomials modulo a prime and modulo the first polynomial that leaves no zero divisor."""
    if (power := prime_power(order)) is None:
        return None
    prime, degree = power
    digits, places = combinations([prime] * degree)[:, ::-1], prime ** np.arange(degree)
    plus = (digits[:, None] + digits) % prime @ places
    for top in digits[1:]:  # what x^degree stands for
        powers = [digits]
        for _ in range(degree - 1):
            shifted = np.pad(powers[-1][:, :-1], ((0, 0), (1, 0)))
            powers.append((shifted + powers[-1][:, -1:] * top) % prime)
        times = np.tensordot(digits, powers, 1) % prime @ places
        if times[1:, 1:].all():
            return Field(plus, times)
    raise AssertionError("every degree has an irreducible polynomial")
