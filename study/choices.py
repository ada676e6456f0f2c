"""Checking which engines, policies and seeds a user asked for."""

from collections.abc import Iterable, Mapping

from pevflow.controller.policies import POLICIES
from pevflow.controller.prices import PricePolicy
from pevflow.study.folders import slug
from pevflow.study.job import Engine
from pevflow.sumo_networks.errors import InputError, suggestion

MAX_SEEDS = 1000
Policies = str | Iterable[str] | Mapping[str, str | PricePolicy]


def engines_of(engine: str) -> tuple[Engine, ...]:
    known: dict[str, tuple[Engine, ...]] = {"sumo": ("sumo",), "ctm": ("ctm",), "both": ("sumo", "ctm")}
    if engine not in known:
        raise InputError(f"There is no engine '{engine}'. {suggestion(engine, known)}")
    return known[engine]


def seeds_of(seeds: int | Iterable[int]) -> list[int]:
    """A count stands for the seeds from 1 on."""
    if isinstance(seeds, int):
        if not 1 <= seeds <= MAX_SEEDS:
            raise InputError(f"seeds = {seeds}: give a number from 1 to {MAX_SEEDS}.")
        return list(range(1, seeds + 1))
    listed = list(dict.fromkeys(int(seed) for seed in seeds))
    if not 1 <= len(listed) <= MAX_SEEDS or not all(0 <= seed < 2**31 for seed in listed):
        raise InputError(f"seeds: give 1 to {MAX_SEEDS} whole numbers, each from 0 to {2**31 - 1}.")
    return listed


def policies_of(policies: Policies) -> dict[str, PricePolicy | None]:
    """Each name with the user's own policy, or with None for the built-in one of that name."""
    if not isinstance(policies, Mapping):
        policies = {name: name for name in ([policies] if isinstance(policies, str) else policies)}
    if not policies:
        raise InputError(f"Give at least one policy. Choose from: {', '.join(POLICIES)}.")
    for name, policy in policies.items():
        if not isinstance(name, str):
            raise InputError("Give your own policy a name, as in policies={'flat': 'flat', 'mine': MyPolicy()}.")
        if isinstance(policy, str):
            if policy not in POLICIES or name != policy:
                raise InputError(f"There is no policy '{name}'. {suggestion(name, POLICIES)}")
        elif name in POLICIES or name != slug(name):
            raise InputError(f"Policy '{name}': give it a name of its own, in letters, digits, - and _.")
        elif isinstance(policy, type) or not callable(getattr(policy, "prices", None)):
            raise InputError(f"Policy '{name}': give an object with a method prices(outlook).")
    return {name: None if isinstance(policy, str) else policy for name, policy in policies.items()}
