"""Stacks of a known signal in known noise."""

from typing import get_args

import numpy as np
import pytest

from quakesift.config.library import StackMethod
from quakesift.templates.stacks import band_limited, member_weights, stack

TIMES_S = np.arange(400) / 50
SIGNAL = np.sin(2 * np.pi * 6 * TIMES_S) * np.exp(-(((TIMES_S - 3) / 0.6) ** 2))
SIGNAL /= SIGNAL.std()


def members(noise_levels):
    noisy = SIGNAL + np.random.default_rng(0).standard_normal((len(noise_levels), SIGNAL.size)) * np.c_[noise_levels]
    return noisy / noisy.std(axis=1, keepdims=True)


def likeness(waveform):
    return np.corrcoef(waveform, SIGNAL)[0, 1]


def test_a_linear_stack_divides_the_noise_by_the_root_of_the_count():
    assert likeness(stack(members([3] * 16), np.ones(16), "linear")) == pytest.approx(1 / np.hypot(1, 3 / 4), abs=0.03)


@pytest.mark.parametrize("method", get_args(StackMethod))
def test_a_stack_is_far_closer_to_the_signal_than_any_member(method):
    noisy = members([2] * 20)
    assert max(map(likeness, noisy)) < 0.55
    assert likeness(stack(noisy, np.ones(20), method)) > 0.85


@pytest.mark.parametrize("method", ["svdwf", "phase_weighted"])
def test_filtered_stacks_beat_the_linear_one_on_a_short_signal(method):
    noisy = members([3] * 16)
    assert likeness(stack(noisy, np.ones(16), method)) > likeness(stack(noisy, np.ones(16), "linear")) + 0.05


@pytest.mark.parametrize("method", get_args(StackMethod))
def test_identical_members_stack_to_themselves(method):
    np.testing.assert_allclose(stack(members([0] * 5), np.arange(1.0, 6), method), SIGNAL, atol=1e-6)


def test_members_are_weighted_by_their_signal_over_their_noise_power():
    coherence = np.array([0.9, 0.7, 0.5, 0.3, 0.6])
    weights = member_weights(np.outer(coherence, coherence))
    np.testing.assert_allclose(weights, coherence / (1 - coherence**2), rtol=1e-3)


def test_band_limiting_keeps_the_band_and_removes_the_rest():
    outside = np.hanning(TIMES_S.size) * (np.sin(2 * np.pi * 0.5 * TIMES_S) + np.sin(2 * np.pi * 22 * TIMES_S))
    np.testing.assert_allclose(band_limited(SIGNAL + outside, (2, 12), 50), SIGNAL, atol=0.01)
