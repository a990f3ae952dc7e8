"""Models that users trained with Stable-Baselines3 or sb3-contrib, with their ``VecNormalize`` statistics."""

import pickle
from collections.abc import Mapping
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from p2p_env.errors import InputError

from ..base import changing_wrappers
from .models import HOW_TO_WRAP


class Sb3Model:
    """A model or its policy network, behind the statistics that it was trained with, if any."""

    def __init__(self, model: Any, statistics: Any) -> None:
        self._model, self._statistics = model, statistics
        self.observation_space, self.action_space = model.observation_space, model.action_space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """As the model's own. The statistics are only read."""
        inputs = observation if self._statistics is None else self._statistics.normalize_obs(observation)
        return self._model.predict(inputs, state, episode_start, deterministic)


def as_trained(model: Any, env: Any) -> Any:
    """A live Stable-Baselines3 model with its statistics, if ``env`` has its wrappers; others unchanged."""
    if not hasattr(model, "get_vec_normalize_env"):
        return model
    trained_on = getattr(getattr(model.get_env(), "unwrapped", None), "envs", [None])[0]
    if lacking := [name for name in changing_wrappers(trained_on) if name not in changing_wrappers(env)]:
        raise InputError(f"policy: it was trained through {lacking[0]}, which this env lacks. {HOW_TO_WRAP}")
    statistics = model.get_vec_normalize_env()
    if statistics is None and _needs_statistics(vars(model)):
        raise InputError(
            "policy: it was trained on observations scaled by VecNormalize, and the statistics are missing. "
            "Pass the path of its .zip, with the statistics' .pkl beside it, or load it with "
            "env=VecNormalize.load(...)"
        )
    return Sb3Model(model, statistics)


def load_sb3_model(file: Path, alone: bool, found: list[Path]) -> Sb3Model:
    """The policy network of any algorithm's file.

    ``alone`` says that the file's folder is the model's own, so that the statistics ``found`` there are its.
    """
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range"))
        with file.open("rb") as stream:
            loaded: Any = load_from_zip_file(stream, custom_objects=unused, device="cpu")
        data, weights = loaded[0], loaded[1]["policy"]
        kind, settings = data["policy_class"], dict(data["policy_kwargs"])
        if "lr_schedule" in signature(kind).parameters:
            settings["lr_schedule"] = lambda _: 0.0
        if data.get("use_sde"):
            settings["use_sde"] = True
        network = kind(data["observation_space"], data["action_space"], **settings)
        network.load_state_dict(weights)
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"agent: cannot load {file} as a Stable-Baselines3 model ({error!r}). If it needs a package, "
            "such as sb3-contrib, install that. Or load it yourself, and pass the model to policies.evaluate"
        ) from error
    return Sb3Model(network, _statistics(file, data, alone, found))


def _statistics(file: Path, data: Mapping[str, Any], alone: bool, found: list[Path]) -> Any:
    """The model's ``VecNormalize``, if it had one."""
    if not alone and data.get("_last_original_obs") is None:
        return None
    if len(found) > 1:
        raise InputError(
            f"agent: cannot tell which of {', '.join(path.name for path in found)} belongs to {file}. "
            f"Name it {file.stem}_vecnormalize.pkl"
        )
    if not found:
        if _needs_statistics(data):
            raise InputError(
                f"agent: {file} was trained on observations scaled by VecNormalize, and the statistics are "
                f"missing. Save them with env.save({str(file.with_name('vecnormalize.pkl'))!r})"
            )
        return None
    try:
        statistics = pickle.loads(found[0].read_bytes())
    except Exception as error:
        raise InputError(f"agent: cannot load the statistics in {found[0]} ({error!r})") from error
    if statistics.observation_space.shape != data["observation_space"].shape:
        raise InputError(f"agent: the statistics in {found[0]} are for another observation than {file}'s")
    return statistics


def _needs_statistics(data: Mapping[str, Any]) -> bool:
    """Whether a model saw scaled observations. Only learning under ``VecNormalize`` keeps an original one.

    That may have scaled only the rewards. The last observation then starts with a sine and its cosine.
    """
    last = data.get("_last_obs")
    if data.get("_last_original_obs") is None:
        return False
    if not isinstance(last, np.ndarray):
        return True
    space, (sine, cosine) = data["observation_space"], last.reshape(len(last), -1).T[:2]
    return bool(
        np.any((last < space.low) | (last > space.high)) or np.any(abs(sine**2 + cosine**2 - 1) > 1e-4)
    )
