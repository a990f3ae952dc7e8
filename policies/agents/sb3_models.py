"""Models that users trained with plain Stable-Baselines3, with their ``VecNormalize`` statistics."""

import json
import pickle
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import A2C, PPO, SAC, TD3

from p2p_env.arrays import Array
from p2p_env.errors import InputError
from p2p_env.simulation.observations import HOME_FEATURES, PUBLIC_FEATURES, split_by_home

# A file does not name its algorithm, but each has an attribute that those after it lack. DDPG loads as TD3.
_ALGORITHM_BY_ATTRIBUTE: dict[str, Any] = {
    "clip_range": PPO,
    "gae_lambda": A2C,
    "target_entropy": SAC,
    "policy_delay": TD3,
}
_CONTRIBUTED = ("sb3_contrib", "sbx")


def load_sb3_model(
    file: Path, homes: int, alone: bool, found: list[Path]
) -> tuple[Callable[[Array], Array], str]:
    """The model as a function from the env's observations to its actions, and their mode.

    ``alone`` says that the file's folder is the model's own, so that the statistics ``found`` there are its.
    """
    model = _load(file)
    public, own = len(PUBLIC_FEATURES), len(HOME_FEATURES)
    seen, taken = model.observation_space.shape, model.action_space.shape
    by_home = seen == (public + own,) and taken in ((1,), (2,))
    if not by_home and (seen != (public + own * homes,) or taken not in ((homes,), (2 * homes,))):
        raise InputError(
            f"agent: {file} observes shape {seen} and acts with shape {taken}. This env has {homes} homes: "
            f"it gives ({public + own * homes},) and takes ({2 * homes},) bids or ({homes},) setpoints. "
            "Use the scenario and feeder that the model was trained on"
        )
    statistics = _statistics(file, model, alone, found)

    def act(observations: Array) -> Array:
        inputs = split_by_home(observations).reshape(-1, public + own) if by_home else observations
        inputs = inputs if statistics is None else statistics.normalize_obs(inputs)
        return model.predict(inputs, deterministic=True)[0].reshape(len(observations), -1)

    return act, "setpoint" if taken == (1 if by_home else homes,) else "bid"


def _load(file: Path) -> Any:
    try:
        with zipfile.ZipFile(file) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"].get("__module__", "")
        algorithm = next((known for name, known in _ALGORITHM_BY_ATTRIBUTE.items() if name in data), None)
        if algorithm is not None and not module.startswith(_CONTRIBUTED):
            # Without a seed, loading leaves the global generators alone. Nothing here needs a buffer.
            unused = {"seed": None, "buffer_size": 1, "learning_rate": 0.0, "lr_schedule": None}
            with file.open("rb") as stream:
                return algorithm.load(stream, device="cpu", custom_objects=unused)
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"agent: cannot load {file} as a Stable-Baselines3 model ({error!r})") from error
    raise InputError(
        f"agent: {file} is not a PPO, A2C, SAC, TD3 or DDPG model of Stable-Baselines3. "
        "Load it yourself, and pass the model to policies.evaluate"
    )


def _statistics(file: Path, model: Any, alone: bool, found: list[Path]) -> Any:
    """The model's ``VecNormalize``, if it had one."""
    if not alone and model._last_original_obs is None:  # Only learning under VecNormalize sets this.
        return None
    if len(found) > 1:
        raise InputError(
            f"agent: cannot tell which of {', '.join(path.name for path in found)} belongs to {file}. "
            f"Name it {file.stem}_vecnormalize.pkl"
        )
    if not found:
        if model._last_original_obs is not None and _saw_normalised(model):
            raise InputError(
                f"agent: {file} was trained on observations scaled by VecNormalize, and the statistics are "
                f"missing. Save them with env.save({str(file.with_name('vecnormalize.pkl'))!r})"
            )
        return None
    try:
        statistics = pickle.loads(found[0].read_bytes())
    except Exception as error:
        raise InputError(f"agent: cannot load the statistics in {found[0]} ({error!r})") from error
    if statistics.observation_space.shape != model.observation_space.shape:
        raise InputError(f"agent: the statistics in {found[0]} are for another observation than {file}'s")
    return statistics


def _saw_normalised(model: Any) -> bool:
    """``VecNormalize`` may have scaled only the rewards. Then the last observation was within its bounds."""
    space, last = model.observation_space, model._last_obs
    return last is None or bool(np.any((last < space.low) | (last > space.high)))
