"""Posteriors by brute force: draws from a model's prior, weighted by the patients' likelihood.

Each prior is written as its paper states it. Draws are by draw, arm, and stratum or piece.
"""

import math

import numpy as np
from scipy.special import expit, logit

LINKS = {"response": (logit, expit), "os": (np.log, np.exp), "score": (lambda x: x, lambda x: x)}


def chances(look, endpoint, draws, questions, changes_at=()):
    """For each question, its posterior probability and the Monte Carlo error of that."""
    logs = _log_likelihood(look.data[endpoint], endpoint, draws, changes_at)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    for name, holds in questions.items():
        answers = holds(draws)
        chance = weights @ answers
        yield name, chance, math.sqrt(weights**2 @ (answers - chance) ** 2)


def _log_likelihood(data, endpoint, draws, changes_at):
    logs, edges = np.zeros(len(draws)), [0, *changes_at, math.inf]
    cells = [(arm, k) for arm in np.unique(data.arm) for k in range(draws.shape[2])]
    by_stratum = draws.shape[2] > 1 and not changes_at
    rows = {(a, k): (data.arm == a) & ((data.stratum == k) | (not by_stratum)) for a, k in cells}
    if endpoint == "score":  # the models take the pooled SD as known
        groups = [data.value[own & data.read] for own in rows.values()]
        variance = sum(len(g) * g.var() for g in groups) / sum(len(g) - 1 for g in groups)
    for (arm, k), own in rows.items():
        value = draws[:, arm, k]
        if endpoint == "os":
            start, end = edges[k : k + 2] if changes_at else (0, math.inf)
            times = data.time[own]
            events = np.sum(data.event[own] & (start < times) & (times <= end))
            logs += events * np.log(value) - value * np.sum(times.clip(start, end) - start)
            continue
        seen = data.value[own & data.read]
        if endpoint == "response":
            value = value.clip(1e-300, 1 - 1e-16)
            logs += seen.sum() * np.log(value) + (1 - seen).sum() * np.log1p(-value)
        else:
            logs -= len(seen) * (value - seen.mean()) ** 2 / (2 * variance)
    return logs


def conjugate(rng, size, prior, history=None, power=0.0):
    """One arm's parameter, after the history's likelihood to a power."""
    history = history or {}
    if "successes" in prior:
        ones, patients = history.get("successes", 0), history.get("patients", 0)
        a, b = prior["successes"] + power * ones, prior["failures"] + power * (patients - ones)
        return rng.beta(a, b, size)
    if "events" in prior:
        before, more = (float(each.get("exposure", "0").split()[0]) for each in (prior, history))
        shape = prior["events"] + power * history.get("events", 0)
        return rng.gamma(shape, 1 / (before + power * more), size)
    own, theirs = prior["sd"] ** -2, power * history.get("se", 1) ** -2
    mean = (own * prior["mean"] + theirs * history.get("mean", 0)) / (own + theirs)
    return rng.normal(mean, (own + theirs) ** -0.5, size)


def with_history(rng, size, endpoint, model):
    prior, history = model["prior"], model["historical"]
    if model["use"] == "commensurate":
        link, unlink = LINKS[endpoint]
        tau = abs(rng.normal(0, model["tau_scale"], size))
        control = unlink(rng.normal(link(conjugate(rng, size, prior, history, 1.0)), tau))
    else:
        power = model["power"] if "power" in model else rng.beta(*model["power_prior"], size)
        control = conjugate(rng, size, prior, history, power)
    return np.column_stack([control, conjugate(rng, size, prior)])[:, :, None]


def exchangeable(rng, size, groups, model):
    """By draw and group, on the link scale."""
    mu = rng.normal(model["mean"], model["sd"], (size, 1))
    values = rng.normal(mu, abs(rng.normal(0, model["tau_scale"], (size, 1))), (size, groups))
    if model["use"] == "hierarchical":
        return values
    apart = rng.normal(model["own_mean"], model["own_sd"], values.shape)
    return np.where(rng.random(values.shape) < model["exchangeable"], values, apart)


def proportional(rng, size, arms, model):
    pieces = [conjugate(rng, size, model["baseline"]) for _ in range(len(model["changes_at"]) + 1)]
    logs = rng.normal(math.log(model["hazard_ratio"]), model["log_sd"], (size, arms))
    logs[:, 0] = 0
    return np.exp(logs)[:, :, None] * np.column_stack(pieces)[:, None, :]
