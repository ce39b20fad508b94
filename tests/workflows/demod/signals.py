"""Recordings with known contents."""

import numpy as np


def random_bits(count, seed=0):
    return np.random.default_rng(seed).integers(0, 2, count)


def transmit(bits, sps=4, **options):
    return shape(((1 - 2 * bits[::2]) + 1j * (1 - 2 * bits[1::2])) / np.sqrt(2), sps, **options)


def shape(symbols, sps=4, *, rolloff=0.35, ppm=0.0, delay=50.3, tail=30):
    """A transmitter that shares nothing with the receiver: the pulse's closed form in time."""
    times = np.arange((delay + len(symbols) + tail) * sps) / (sps * (1 + ppm * 1e-6)) - delay
    samples = np.zeros(len(times), complex)
    whole, padded = np.floor(times).astype(int), np.pad(symbols, 1)
    fractions, which = np.unique((times - whole).round(9), return_inverse=True)
    for offset in range(-10, 11):
        t = fractions - offset + 1e-7
        top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(
            np.pi * t * (1 + rolloff)
        )
        pulse = top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))
        samples += pulse[which] * padded.take(whole + offset + 1, mode="clip")
    return samples


def noisy(samples, snr_db, sps=4, seed=1):
    noise = np.random.default_rng(seed).normal(size=2 * len(samples)).view(complex)
    return samples + noise * np.sqrt(sps / 2 / 10 ** (snr_db / 10))


def turned(samples, offset_symbol_rates, sps=4):
    return samples * np.exp(2j * np.pi * offset_symbol_rates / sps * np.arange(len(samples)) + 1j)
